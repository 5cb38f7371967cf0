import { required } from '@flexbft/core'
import type { ChaosNode } from './node.js'
import type { SupplySample } from './transcript.js'

const SAMPLE_MS = 1000

/** Each second, reads the memory of every node and asks one of them for the supply. */
export class Sampler {
  /** Null while a node is down. */
  readonly rssBytes: Record<string, (number | null)[]>
  readonly supplies: SupplySample[] = []
  private readonly timer: NodeJS.Timeout
  private turn = 0

  constructor(private readonly nodes: readonly ChaosNode[]) {
    this.rssBytes = Object.fromEntries(nodes.map(({ name }) => [name, []]))
    this.timer = setInterval(() => this.sample(), SAMPLE_MS)
  }

  stop(): void {
    clearInterval(this.timer)
  }

  private sample(): void {
    for (const node of this.nodes) this.rssBytes[node.name]?.push(node.usage()?.rssBytes ?? null)

    const node = required(this.nodes[this.turn++ % this.nodes.length], 'the next node')
    node.get<{ height: number; value: { supply: string } }>('/v1/query/supply').then(
      ({ height, value }) => this.supplies.push({ node: node.name, height, supply: value.supply }),
      // It is down or paused.
      () => {},
    )
  }
}
