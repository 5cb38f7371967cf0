import { formatDuration } from '@flexbft/core'
import { type BenchReport, formatNumber } from '@flexbft/tools/bench'
import { columns } from '../output.js'

export function reportLines(report: BenchReport): string[] {
  const { app, stateCommitment, validators, txBytes, load, perTx, nodes } = report
  const latencies = Object.entries(report.latency).map(([rule, found]) =>
    found === null
      ? [rule, 'nothing committed']
      : [
          rule,
          ...[found.p50Ms, found.p90Ms, found.p99Ms, found.maxMs].map(formatNumber),
          formatNumber(found.count),
        ],
  )
  const cost =
    perTx &&
    `${formatNumber(perTx.cpuMicroseconds)} µs of CPU and ${formatNumber(perTx.wireBytes)} B on the wire in all; ${formatNumber(perTx.diskBytes)} B of disk a node`

  return [
    `${app}, ${stateCommitment} state, ${validators} validators, ${txBytes}-byte transactions, ${load}, ${formatDuration(report.seconds * 1000)}`,
    '',
    ...columns([
      [
        'Committed',
        `${formatNumber(report.committedPerSecond)} tx/s, in ${formatNumber(report.blocksPerSecond)} blocks/s`,
      ],
      [
        'Offered',
        `${formatNumber(report.offered)}: ${formatNumber(report.accepted)} accepted, ${formatNumber(report.turnedAway)} answered 429, ${formatNumber(report.unsent)} not sent`,
      ],
      ['Left uncommitted', formatNumber(report.uncommitted)],
      ['View changes', formatNumber(report.viewChanges)],
      ['Each transaction', cost ?? 'none committed'],
    ]),
    '',
    ...columns([['Latency (ms)', 'p50', 'p90', 'p99', 'max', 'transactions'], ...latencies]),
    '',
    ...columns([
      ['Process', 'CPU (% of a core)', 'Peak memory (MB)'],
      ...nodes.map(({ url, cpuPercent, memoryPeakBytes }) => [
        url,
        formatNumber(cpuPercent),
        formatNumber(Math.round(memoryPeakBytes / 1e6)),
      ]),
      ['load generator', formatNumber(report.generatorCpuPercent)],
    ]),
  ]
}
