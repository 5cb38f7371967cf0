import { formatDuration } from '@flexbft/core'
import { columns } from '../output.js'
import type { Percentiles } from './latencies.js'
import type { Usage } from './node-usage.js'
import type { BenchOptions } from './options.js'
import type { Tally } from './tally.js'

export interface Report {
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
  readonly subject: Pick<Report, 'app' | 'stateCommitment' | 'validators'>
  readonly rules: readonly string[]
  readonly tally: Tally
  readonly nodes: readonly { readonly url: string; readonly before: Usage; readonly after: Usage }[]
  readonly generatorCpuSeconds: number
}

export function reportOf(
  options: BenchOptions,
  { subject, rules, tally, nodes, generatorCpuSeconds }: Measurement,
): Report {
  const seconds = options.durationMs / 1000
  const growth = (key: keyof Usage): number[] => nodes.map(({ before, after }) => after[key] - before[key])
  const perTx = (key: keyof Usage): number =>
    growth(key).reduce((sum, value) => sum + value, 0) / tally.committed
  const { offered, accepted, turnedAway, unsent } = tally

  return {
    ...subject,
    load: describeLoad(options),
    txBytes: options.txBytes,
    seconds,
    committedPerSecond: tenths(tally.committed / seconds),
    offered,
    accepted,
    turnedAway,
    unsent,
    uncommitted: tally.outstanding,
    blocksPerSecond: tenths(Math.max(...growth('height')) / seconds),
    viewChanges: Math.max(...growth('view')),
    latency: Object.fromEntries(
      rules.map((rule, index) => [rule, tally.latencies[index]?.percentiles() ?? null]),
    ),
    nodes: nodes.map(({ url, before, after }) => ({
      url,
      cpuPercent: tenths((100 * (after.cpuSeconds - before.cpuSeconds)) / seconds),
      memoryPeakBytes: after.memoryPeakBytes,
    })),
    generatorCpuPercent: tenths((100 * generatorCpuSeconds) / seconds),
    perTx:
      tally.committed === 0
        ? null
        : {
            cpuMicroseconds: tenths(perTx('cpuSeconds') * 1e6),
            wireBytes: Math.round(perTx('sentBytes')),
            diskBytes: Math.round(perTx('diskBytes') / nodes.length),
          },
  }
}

export function reportLines(report: Report): string[] {
  const { app, stateCommitment, validators, txBytes, load, perTx, nodes } = report
  const latencies = Object.entries(report.latency).map(([rule, found]) =>
    found === null
      ? [rule, 'nothing committed']
      : [rule, ...[found.p50Ms, found.p90Ms, found.p99Ms, found.maxMs].map(number), number(found.count)],
  )
  const cost =
    perTx &&
    `${number(perTx.cpuMicroseconds)} µs of CPU and ${number(perTx.wireBytes)} B on the wire in all; ${number(perTx.diskBytes)} B of disk a node`

  return [
    `${app}, ${stateCommitment} state, ${validators} validators, ${txBytes}-byte transactions, ${load}, ${formatDuration(report.seconds * 1000)}`,
    '',
    ...columns([
      [
        'Committed',
        `${number(report.committedPerSecond)} tx/s, in ${number(report.blocksPerSecond)} blocks/s`,
      ],
      [
        'Offered',
        `${number(report.offered)}: ${number(report.accepted)} accepted, ${number(report.turnedAway)} answered 429, ${number(report.unsent)} not sent`,
      ],
      ['Left uncommitted', number(report.uncommitted)],
      ['View changes', number(report.viewChanges)],
      ['Each transaction', cost ?? 'none committed'],
    ]),
    '',
    ...columns([['Latency (ms)', 'p50', 'p90', 'p99', 'max', 'transactions'], ...latencies]),
    '',
    ...columns([
      ['Process', 'CPU (% of a core)', 'Peak memory (MB)'],
      ...nodes.map(({ url, cpuPercent, memoryPeakBytes }) => [
        url,
        number(cpuPercent),
        number(Math.round(memoryPeakBytes / 1e6)),
      ]),
      ['load generator', number(report.generatorCpuPercent)],
    ]),
  ]
}

function describeLoad({ rate, clients, window }: BenchOptions): string {
  if (clients !== undefined) return `${clients} waiting client${clients === 1 ? '' : 's'}`
  if (rate !== undefined) return `${number(rate)} offered a second`
  return window === undefined ? 'saturated' : `${number(window)} in flight`
}

export function number(value: number): string {
  return value.toLocaleString('en-US', { maximumFractionDigits: value < 100 ? 1 : 0 })
}

function tenths(value: number): number {
  return Math.round(value * 10) / 10
}
