import type { Header, HeldBlock, Rule } from '@flexbft/core'
import type { EngineApi } from '@flexbft/engine'
import { Histogram, type Registry } from 'prom-client'
import { committedHeight, type ReportedRule } from './rules.js'

/** For each rule. Blocks past this many that wait for it go unmeasured. */
export const AWAITED_BLOCKS_MAX = 4096
const BUCKETS_SECONDS = [0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120]

type Awaited = Pick<Header, 'height' | 'timeMs'>

/** Empty blocks are left out: on an idle chain they would only measure the heartbeat. */
export class CommitLatency {
  private readonly histogram: Histogram<'rule'>

  constructor(
    registry: Registry,
    private readonly rules: readonly ReportedRule[],
  ) {
    this.histogram = new Histogram({
      name: 'flexbft_commit_latency_seconds',
      help: 'From the time in the header of a block with transactions to its commit under a rule.',
      labelNames: ['rule'],
      buckets: BUCKETS_SECONDS,
      registers: [registry],
    })
    for (const { label } of rules) this.histogram.zero({ rule: label })
  }

  /** Returns what stops the following. */
  follow(engine: EngineApi): () => void {
    const queues = this.rules.map((reported) => ({ ...reported, blocks: [] as Awaited[] }))
    // Validators attest only while some node asks, so a sync rule has to be watched. Final votes come unasked.
    const watches = this.rules.flatMap(({ rule }) => (rule.kind === 'sync' ? engine.watch(rule) : []))

    const onCertified = ({ header: { height, timeMs, txCount } }: HeldBlock): void => {
      if (txCount === 0 || engine.status().syncing) return
      for (const { blocks } of queues) if (blocks.length < AWAITED_BLOCKS_MAX) blocks.push({ height, timeMs })
    }
    const onReorg = ([lowest]: readonly HeldBlock[]): void => {
      for (const queue of queues)
        queue.blocks = queue.blocks.filter(({ height }) => height < (lowest?.height ?? 0))
    }
    const onCommit = (kind: Rule['kind']): void => {
      for (const queue of queues) {
        if (queue.rule.kind === kind && queue.blocks.length > 0)
          this.measure(queue.label, queue.blocks, committedHeight(engine, queue) ?? 0)
      }
    }

    engine.events.on('certified', onCertified).on('reorg', onReorg).on('commit', onCommit)
    return () => {
      engine.events.off('certified', onCertified).off('reorg', onReorg).off('commit', onCommit)
      for (const watch of watches) watch.release()
    }
  }

  private measure(rule: string, blocks: Awaited[], committedHeight: number): void {
    const firstOpen = blocks.findIndex(({ height }) => height > committedHeight)
    for (const { timeMs } of blocks.splice(0, firstOpen < 0 ? blocks.length : firstOpen)) {
      this.histogram.observe({ rule }, Math.max(0, Date.now() - timeMs) / 1000)
    }
  }
}
