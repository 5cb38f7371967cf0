/** Latency against throughput, at fixed rates. */
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { benchEtcd } from './etcd.js'
import { type Axis, plot, type Series, THROUGHPUT } from './plot.js'
import { flexbft, measureAlone, medianMs, type Row, type Run } from './run.js'

const RATES = [1000, 2000, 4000, 8000, 14_000, 20_000, 28_000, 36_000]
const POINT_MS_MAX = 15_000
/** A cold node falls behind at first, and catching up would count as throughput. */
const WARMUP = '20s'

const LATENCY: Axis = {
  title: 'median latency',
  isLogarithmic: true,
  label: (ms) => (ms < 1000 ? `${ms} ms` : `${ms / 1000} s`),
}

type Point = Series['points'][number]

export async function* curve(run: Run): AsyncGenerator<Row> {
  const durationMs = Math.min(run.durationMs, POINT_MS_MAX)
  const ours =
    (kind: string) =>
    async (rate: number): Promise<Point> => {
      const report = await flexbft(run, `--state-commitment ${kind} --rate ${rate} --warmup ${WARMUP}`, {
        durationMs,
      })
      return { x: report.committedPerSecond, y: medianMs(report) }
    }
  const etcd = async (rate: number): Promise<Point> => {
    // Batches as large as flexbft's own load generator makes at this rate, up to etcd's limit.
    const putsPerRequest = Math.min(128, Math.ceil(rate / 200))
    const report = await measureAlone(run, `etcd at ${rate}`, () =>
      benchEtcd({ putsPerRequest, pace: { rate }, durationMs }),
    )
    return { x: report.committedPerSecond, y: report.latency?.p50Ms ?? Number.NaN }
  }

  const series = [
    { name: 'flexbft, running hash', points: await sweep(ours('running-hash')) },
    { name: 'flexbft, Merkle', points: await sweep(ours('merkle')) },
    { name: 'etcd (crash faults only)', points: await sweep(etcd) },
  ]
  const file = join(run.outFolder, 'latency-throughput.svg')
  writeFileSync(
    file,
    plot({ title: 'Median latency against committed throughput', x: THROUGHPUT, y: LATENCY }, series),
  )
  yield { measure: 'Latency against throughput', measured: file }
}

/** Ends with the first rate that is not kept up with. */
async function sweep(measure: (rate: number) => Promise<Point>): Promise<Point[]> {
  const points: Point[] = []
  for (const rate of RATES) {
    const point = await measure(rate)
    points.push(point)
    if (point.x < 0.95 * rate) break
  }
  return points
}
