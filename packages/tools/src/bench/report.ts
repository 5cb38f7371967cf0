import { formatNumber } from './format-number.js'
import type { Percentiles } from './latencies.js'
import type { LoadStats } from './load-stats.js'
import type { BenchOptions } from './options.js'
import type { ResourceUsage } from './resource-usage.js'

export interface BenchReport {
  readonly app: string
  readonly stateCommitment: string
  readonly validators: number
  readonly load: string
  readonly txBytes: number
  readonly seconds: number
  readonly committedPerSecond: number
  readonly offered: number
  readonly accepted: number
  readonly turnedAway: number
  readonly unsent: number
  /** Accepted at any time, and still not committed when the run ended. */
  readonly uncommitted: number
  readonly blocksPerSecond: number
  readonly viewChanges: number
  /** From the intended send time; null for a rule that committed nothing. */
  readonly latency: Readonly<Record<string, Percentiles | null>>
  readonly nodes: readonly {
    readonly url: string
    readonly cpuPercent: number
    readonly memoryPeakBytes: number
  }[]
  readonly generatorCpuPercent: number
  /** CPU and wire bytes are those of all the loaded nodes together; disk is one node's growth. */
  readonly perTx: {
    readonly cpuMicroseconds: number
    readonly wireBytes: number
    readonly diskBytes: number
  } | null
}

export interface Measurement {
  readonly subject: Pick<BenchReport, 'app' | 'stateCommitment' | 'validators'>
  readonly rules: readonly string[]
  readonly stats: LoadStats
  readonly nodes: readonly {
    readonly url: string
    readonly before: ResourceUsage
    readonly after: ResourceUsage
  }[]
  readonly generatorCpuSeconds: number
}

export function reportOf(
  options: BenchOptions,
  { subject, rules, stats, nodes, generatorCpuSeconds }: Measurement,
): BenchReport {
  const seconds = options.durationMs / 1000
  const growth = (key: keyof ResourceUsage): number[] =>
    nodes.map(({ before, after }) => after[key] - before[key])
  const perTx = (key: keyof ResourceUsage): number =>
    growth(key).reduce((sum, value) => sum + value, 0) / stats.committed
  const { offered, accepted, turnedAway, unsent } = stats

  return {
    ...subject,
    load: describeLoad(options),
    txBytes: options.txBytes,
    seconds,
    committedPerSecond: tenths(stats.committed / seconds),
    offered,
    accepted,
    turnedAway,
    unsent,
    uncommitted: stats.outstanding,
    blocksPerSecond: tenths(Math.max(...growth('height')) / seconds),
    viewChanges: Math.max(...growth('view')),
    latency: Object.fromEntries(
      rules.map((rule, index) => [rule, stats.latencies[index]?.percentiles() ?? null]),
    ),
    nodes: nodes.map(({ url, before, after }) => ({
      url,
      cpuPercent: tenths((100 * (after.cpuSeconds - before.cpuSeconds)) / seconds),
      memoryPeakBytes: after.memoryPeakBytes,
    })),
    generatorCpuPercent: tenths((100 * generatorCpuSeconds) / seconds),
    perTx:
      stats.committed === 0
        ? null
        : {
            cpuMicroseconds: tenths(perTx('cpuSeconds') * 1e6),
            wireBytes: Math.round(perTx('sentBytes')),
            diskBytes: Math.round(perTx('diskBytes') / nodes.length),
          },
  }
}

function describeLoad({ rate, clients, window }: BenchOptions): string {
  if (clients !== undefined) return `${clients} waiting client${clients === 1 ? '' : 's'}`
  if (rate !== undefined) return `${formatNumber(rate)} offered a second`
  return window === undefined ? 'saturated' : `${formatNumber(window)} in flight`
}

function tenths(value: number): number {
  return Math.round(value * 10) / 10
}
