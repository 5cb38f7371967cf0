import { setTimeout as sleep } from 'node:timers/promises'
import type { Load } from './clients.js'
import { type Cluster, copyOf } from './cluster.js'
import { describe, inflict } from './faults.js'
import type { ChaosNode } from './node.js'
import { type Cast, type Episode, episodes, steadyNodes } from './schedule.js'
import { PATIENCE_MS, within } from './wait.js'

/** Enough for every kind of fault, however slow the machine. */
const EPISODES_MIN = 3
/** When a home is copied: early enough for the chain to grow tenfold afterwards. */
const EARLY_SHARE = 1 / 20

export interface StormOptions extends Cast {
  readonly durationMs: number
  readonly seed: number
}

/** Plays episodes until the time is up, or the chain does not come back. */
export class Storm {
  readonly played: string[] = []
  readonly recoveriesMs: (number | null)[] = []
  readonly steady: readonly ChaosNode[]
  /** The validator whose start-up is measured. */
  readonly probe: ChaosNode

  constructor(
    private readonly cluster: Cluster,
    private readonly options: StormOptions,
    private readonly load: Load,
  ) {
    this.steady = cluster.nodes.filter((_, index) => steadyNodes(options).includes(index))
    this.probe = cluster.nodes[options.validators - 1] as ChaosNode
  }

  /** Resolves with an early copy of the probe. */
  async blow(): Promise<ChaosNode> {
    const { seed, durationMs } = this.options
    const startedAtMs = performance.now()
    let copy: ChaosNode | undefined

    for (const episode of episodes(seed, this.options)) {
      const elapsedMs = performance.now() - startedAtMs
      if (elapsedMs >= durationMs && this.played.length >= EPISODES_MIN) break
      if (elapsedMs >= durationMs * EARLY_SHARE) copy ??= await copyOf(this.probe)

      await sleep(episode.calmMs)
      const summary = await this.play(episode)
      const recoveryMs = await this.recovery()
      const outcome = recoveryMs === null ? 'NO COMMIT' : `commit ${recoveryMs} ms`
      const line = `${Math.round(elapsedMs / 1000)} s: ${summary}; ${outcome} after healing`
      console.log(line)
      this.played.push(line)
      this.recoveriesMs.push(recoveryMs)
      if (recoveryMs === null) break
    }
    return copy ?? copyOf(this.probe)
  }

  private async play({ faults, lastsMs }: Episode): Promise<string> {
    const { nodes, lan } = this.cluster
    const { leader } = await this.cluster.top()
    const strikes = faults.map((fault) => {
      const isStop = fault.kind === 'kill' || fault.kind === 'restart'
      const victims = nodes
        .filter((_, index) => fault.nodes.includes(index) || (fault.hitsLeader && index === leader))
        .filter((node) => !(isStop && this.steady.includes(node)))
      return { fault, victims }
    })

    const cures = []
    for (const { fault, victims } of strikes) cures.push(await inflict(fault, victims, lan))
    await sleep(lastsMs)
    await Promise.all(cures.map((cure) => cure()))
    return `${strikes.map(({ fault, victims }) => describe(fault, victims)).join(' and ')}, leader ${leader}, for ${lastsMs} ms`
  }

  /** Until a sender has proof of a commit in a block that no node held at the healing. */
  private async recovery(): Promise<number | null> {
    const healedAtMs = performance.now()
    const { height } = await this.cluster.top()
    const isBack = await within(PATIENCE_MS, () => (this.load.receipts.at(-1)?.height ?? 0) > height, 20)
    return isBack ? Math.round(performance.now() - healedAtMs) : null
  }
}
