/** Signed transfers and one client's latency, beside the first release, and one version of Node beside another. */
import { execFileSync } from 'node:child_process'
import { type BenchReport, formatNumber } from '@flexbft/tools/bench'
import { buildCommit, RELEASE_COMMIT } from '../release/build.js'
import { flexbft, medianMs, type Row, type Run, throughputRatio } from './run.js'

/** Nodes that have a small share of a core take long to compile their hot code. */
const CROWDED = '--warmup 30s'

export async function* release(run: Run): AsyncGenerator<Row> {
  const build = buildCommit(RELEASE_COMMIT)
  const both = async (flags: string): Promise<[BenchReport, BenchReport]> => [
    await flexbft(run, flags, { build }),
    await flexbft(run, flags),
  ]

  for (const [measure, flags, least] of [
    ['token', '--app token', 1.4],
    ['token, one validator', '--app token --validators 1', 1.8],
  ] as const) {
    const [before, now] = await both(flags)
    yield throughputRatio(measure, now.committedPerSecond, before.committedPerSecond, least)
  }

  for (const [network, flags, most] of [
    ['4 validators', '--validators 4', 0.8],
    ['10 validators', `--validators 10 ${CROWDED}`, 0.7],
    ['16 validators', `--validators 16 ${CROWDED}`, 0.6],
    ['50 ms links', '--delay 50ms', 0.85],
  ] as const) {
    const [before, now] = await both(`--clients 1 ${flags}`)
    const ratio = medianMs(now) / medianMs(before)
    yield {
      measure: `One client's median, ${network}`,
      measured: `${formatNumber(medianMs(now))} ms, ${ratio.toFixed(2)} of the release's ${formatNumber(medianMs(before))}; ${now.viewChanges} view changes`,
      target: `${most}, no view change`,
      isMet: ratio <= most && now.viewChanges === 0,
    }
  }
}

export async function* otherNode(run: Run): AsyncGenerator<Row> {
  const { otherNodePath: execPath } = run
  if (execPath === undefined) {
    yield { measure: 'Another version of Node', measured: 'not measured; give its path with --other-node' }
    return
  }
  const flags = '--state-commitment running-hash'
  const [own, other] = [await flexbft(run, flags), await flexbft(run, flags, { execPath })]
  yield throughputRatio(
    `kv, running hash, under Node ${execFileSync(execPath, ['--version'], { encoding: 'utf8' }).trim()}`,
    other.committedPerSecond,
    own.committedPerSecond,
    0.95,
    `Node ${process.version}`,
  )
}
