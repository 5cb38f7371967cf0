/** Four validators against the speed targets, beside etcd. */
import { randomBytes } from 'node:crypto'
import { availableParallelism } from 'node:os'
import { keyPairFromSeed, verifySignature } from '@flexbft/app'
import { type BenchReport, formatNumber } from '@flexbft/tools/bench'
import { benchEtcd } from './etcd.js'
import { flexbft, measureAlone, medianMs, type Row, type Run, throughputRatio } from './run.js'

const RUNNING_HASH = '--state-commitment running-hash'

export async function* targets(run: Run): AsyncGenerator<Row> {
  const { durationMs } = run
  const etcd = await measureAlone(run, 'etcd, batched', () =>
    benchEtcd({ putsPerRequest: 128, pace: { clients: 24 }, durationMs }),
  )
  yield { measure: 'etcd, 128 puts a request', measured: `${formatNumber(etcd.committedPerSecond)} tx/s` }

  const peak = await flexbft(run, RUNNING_HASH)
  yield share('kv, running-hash state', peak, etcd.committedPerSecond, 0.6, 'etcd')
  const merkle = await flexbft(run, '--state-commitment merkle')
  yield share('kv, Merkle state', merkle, etcd.committedPerSecond, 0.25, 'etcd')

  const limit = await measureAlone(
    run,
    'signature limit',
    async () => (availableParallelism() * verificationsPerSecond()) / 4,
  )
  const token = await flexbft(run, '--app token')
  yield share('token transfers, Merkle state', token, limit, 0.6, 'the signature limit')

  const down = await flexbft(run, `${RUNNING_HASH} --down 1`)
  yield share('One non-leader down', down, peak.committedPerSecond, 1, 'the peak')

  const offered = Math.round(3 * peak.committedPerSecond)
  const overload = await flexbft(
    run,
    `${RUNNING_HASH} --rate ${offered} --batch 512 --rule quorum:3 --rule quorum:4`,
  )
  const overloadRow = share(
    'Offered three times the peak',
    overload,
    peak.committedPerSecond,
    0.8,
    'the peak',
  )
  const strict = overload.latency['quorum:4']?.count ?? 0
  yield {
    ...overloadRow,
    measured: `${overloadRow.measured}; ${formatNumber(overload.turnedAway)} answered 429, ${overload.viewChanges} view changes, ${formatNumber(strict)} committed at quorum:4`,
    isMet: overloadRow.isMet === true && overload.turnedAway > 0 && overload.viewChanges === 0 && strict > 0,
  }
}

export async function* latency(run: Run): AsyncGenerator<Row> {
  const { durationMs } = run
  const etcd = await measureAlone(run, 'etcd, one client', () =>
    benchEtcd({ putsPerRequest: 1, pace: { clients: 1 }, durationMs }),
  )
  const etcdMs = etcd.latency?.p50Ms ?? Number.NaN
  yield { measure: 'etcd, one client', measured: `${etcdMs} ms` }

  const oneMs = medianMs(await flexbft(run, '--clients 1'))
  const measured = `${oneMs} ms, ${(oneMs / etcdMs).toFixed(1)} times etcd's`
  yield {
    measure: 'Median latency, one client',
    measured,
    target: "6 times etcd's",
    isMet: oneMs <= 6 * etcdMs,
  }

  const sync = (await flexbft(run, '--clients 1 --rule sync:200ms')).latency['sync:200ms']
  const [p50Ms, maxMs] = [(sync?.p50Ms ?? Number.NaN) - 400, (sync?.maxMs ?? Number.NaN) - 400]
  yield {
    measure: 'sync:200ms, one client',
    measured: `2Δ + ${formatNumber(p50Ms)} ms; at worst + ${formatNumber(maxMs)} ms`,
    target: '2Δ + 50 ms',
    isMet: p50Ms <= 50,
  }
}

function share(measure: string, report: BenchReport, of: number, least: number, other: string): Row {
  return throughputRatio(measure, report.committedPerSecond, of, least, other)
}

function verificationsPerSecond(): number {
  const { publicKey, sign } = keyPairFromSeed(randomBytes(32))
  const message = randomBytes(232)
  const signature = sign(message)
  const startMs = performance.now()
  let count = 0
  while (performance.now() - startMs < 2000) count += Number(verifySignature(signature, message, publicKey))
  return count / 2
}
