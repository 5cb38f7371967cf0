/** More validators, longer links, and a node that joins late. */
import { formatNumber } from '@flexbft/tools/bench'
import { cliJson } from '../../test/support/cli.js'
import { writeTestnet } from '../../test/support/testnet.js'
import { flexbft, measureAlone, medianMs, type Row, type Run } from './run.js'

const RUN_MS_MAX = 15_000
const DELAY_MS = 50

export async function* scale(run: Run): AsyncGenerator<Row> {
  const durationMs = Math.min(run.durationMs, RUN_MS_MAX)
  for (const validators of [7, 10, 16]) {
    const flags = `--validators ${validators} --state-commitment running-hash --warmup 40s`
    const [loaded, one] = [
      await flexbft(run, flags, { durationMs }),
      await flexbft(run, `${flags} --clients 1`, { durationMs }),
    ]
    const measured = `${formatNumber(loaded.committedPerSecond)} tx/s, ${loaded.viewChanges} view changes; one client ${formatNumber(medianMs(one))} ms`
    yield { measure: `${validators} validators, running-hash state`, measured }
  }

  const far = await flexbft(run, `--delay ${DELAY_MS}ms --clients 1`, { durationMs })
  const farLoaded = await flexbft(run, `--delay ${DELAY_MS}ms --state-commitment running-hash`, {
    durationMs,
  })
  const delays = (medianMs(far) / DELAY_MS).toFixed(1)
  const measured = `one client ${formatNumber(medianMs(far))} ms, ${delays} delays from sending; ${formatNumber(farLoaded.committedPerSecond)} tx/s`
  yield { measure: `${DELAY_MS} ms each way between validators`, measured }

  for (const [kind, load] of [
    ['full', []],
    ['near-empty', ['--clients', '4']],
  ] as const) {
    const { blocks, txs, seconds } = await measureAlone(run, `block sync, ${kind} blocks`, () =>
      blockSync(load, durationMs),
    )
    yield {
      measure: `Block sync, ${kind} blocks, Merkle state`,
      measured: `${formatNumber(blocks / seconds)} blocks/s, ${formatNumber(txs / seconds)} tx/s`,
    }
  }
}

async function blockSync(
  load: readonly string[],
  durationMs: number,
): Promise<{ blocks: number; txs: number; seconds: number }> {
  const { validators, observers } = await writeTestnet({ observers: 1 })
  await Promise.all(validators.map((node) => node.start()))
  const urls = validators.flatMap(({ url }) => ['--node', url])
  const { accepted } = await cliJson([
    'bench',
    ...urls,
    ...load,
    '--warmup',
    '0s',
    '--duration',
    `${durationMs}ms`,
  ])
  const { height } = await validators[0].commit()

  await observers[0].start()
  const startMs = performance.now()
  await observers[0].waitForCommit(height, 'quorum:qr', { timeoutMs: 600_000 })
  return { blocks: height, txs: accepted, seconds: (performance.now() - startMs) / 1000 }
}
