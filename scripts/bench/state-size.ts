/** Merkle state as it grows, beside the first release. */
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { type BenchReport, formatNumber } from '@flexbft/tools/bench'
import { spawnCli } from '../../test/support/cli.js'
import { type Build, buildCommit, CURRENT_BUILD, RELEASE_COMMIT } from '../release/build.js'
import { plot, type Series, THROUGHPUT } from './plot.js'
import { benchArgs, cliOf, flexbft, measureAlone, type Row, type Run, throughputRatio } from './run.js'

const FIRST_KEYS = 300_000
const [FEW, MANY, MOST] = [50_000, 500_000, 2_000_000]
const MEMORY_MB_MAX = 700
const FILL_MS_MAX = 600_000

export async function* stateSize(run: Run): AsyncGenerator<Row> {
  const release = buildCommit(RELEASE_COMMIT)
  const [filledBefore, filled] = [await fillPerSecond(run, release), await fillPerSecond(run, CURRENT_BUILD)]
  yield throughputRatio(`kv, the first ${formatNumber(FIRST_KEYS)} keys`, filled, filledBefore, 2)

  const overwrite = (keys: number, build: Build): Promise<BenchReport> =>
    flexbft(run, `--keys ${keys}`, { build })
  const rate = (report: BenchReport): number => report.committedPerSecond
  const [fewBefore, few] = [await overwrite(FEW, release), await overwrite(FEW, CURRENT_BUILD)]
  yield throughputRatio(`kv, overwriting ${formatNumber(FEW)} keys`, rate(few), rate(fewBefore))
  const [manyBefore, many] = [await overwrite(MANY, release), await overwrite(MANY, CURRENT_BUILD)]
  yield throughputRatio(`kv, overwriting ${formatNumber(MANY)} keys`, rate(many), rate(manyBefore), 3.5)

  const most = await overwrite(MOST, CURRENT_BUILD)
  const measure = `kv, overwriting ${formatNumber(MOST)} keys`
  yield throughputRatio(measure, rate(most), rate(few), 0.75, `this build at ${formatNumber(FEW)}`)
  const memoryMb = Math.max(...most.nodes.map(({ memoryPeakBytes }) => memoryPeakBytes / 1e6))
  yield {
    measure: 'Memory of any node, at its peak in that run',
    measured: `${formatNumber(memoryMb)} MB`,
    target: `under ${MEMORY_MB_MAX} MB`,
    isMet: memoryMb < MEMORY_MB_MAX,
  }

  const line = (name: string, reports: readonly BenchReport[]): Series => ({
    name,
    points: [FEW, MANY, MOST].flatMap((x, index) => (reports[index] ? { x, y: rate(reports[index]) } : [])),
  })
  const keys = { title: 'keys in the state', isLogarithmic: true, label: shortCount }
  const file = join(run.outFolder, 'throughput-state.svg')
  writeFileSync(
    file,
    plot({ title: 'Throughput against the size of the state', x: keys, y: THROUGHPUT }, [
      line('flexbft', [few, many, most]),
      line('its first release', [fewBefore, manyBefore]),
    ]),
  )
  yield { measure: 'Throughput against the size of the state', measured: file }
}

/** No build reports how long `--keys` took, but each says when that phase begins and ends. */
function fillPerSecond(run: Run, build: Build): Promise<number> {
  return measureAlone(run, `writing ${FIRST_KEYS} keys, ${build.name}`, async () => {
    const program = spawnCli(await benchArgs(`--keys ${FIRST_KEYS} --warmup 0s`, 1000), {
      script: cliOf(build),
    })
    const timeOf = async (pattern: RegExp): Promise<number> => {
      await program.waitForOutput(pattern, { stream: 'stderr', timeoutMs: FILL_MS_MAX, intervalMs: 10 })
      return performance.now()
    }
    const [fromMs, toMs] = [await timeOf(/writing \d+ keys/), await timeOf(/warming up/)]
    const { code, stderr } = await program.exited
    if (code !== 0) throw new Error(`flexbft bench exited with ${code}: ${stderr}`)
    return (1000 * FIRST_KEYS) / (toMs - fromMs)
  })
}

function shortCount(count: number): string {
  return count < 1e6 ? `${count / 1000}k` : `${count / 1e6}M`
}
