import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { required } from '@flexbft/core'
import { build } from 'esbuild'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import {
  type AppFault,
  appFrames,
  appSources,
  CheckWorkers,
  decodeText,
  Executor,
  loadApp,
  verifySignature,
} from '../src/index.js'
import { BlockChecks } from '../src/runtime/block-checks.js'
import { CheckJob } from '../src/runtime/check-job.js'
import { Refusal } from '../src/runtime/refusal.js'
import { CheckCost } from '../src/workers/check-cost.js'
import { QUEUED_TXS_MAX } from '../src/workers/check-workers.js'
import { bytes, rig, textApp } from './support/rig.js'

const APP = `import { appendFileSync, readFileSync } from 'node:fs'
import { isMainThread } from 'node:worker_threads'
import { decodeText } from 'flexbft/app'
const tally = new URL('./tally', import.meta.url)
async function audit(): Promise<void> { throw new Error('no ledger') }
export default {
  name: 'test',
  checkedHere: [] as string[],
  check(payload: Uint8Array) {
    const text = decodeText(payload)
    this.checkedHere.push(text)
    if (text === 'mistake') (undefined as any).amount
    if (text === 'refused') return false
    while (text === 'loop');
    if (text.startsWith('block') && isMainThread) while (readFileSync(tally).length < 19);
    if (isMainThread) return undefined
    if (text.startsWith('block')) appendFileSync(tally, '.')
    if (text === 'promise') void audit()
    if (text === 'exit') process.exit(3)
    if (text === 'freeze') queueMicrotask(() => { for (;;); })
    payload.fill(0)
    return () => 'cannot be cloned'
  },
  execute() {},
}`

const realSetTimeout = setTimeout
const folder = mkdtempSync(join(tmpdir(), 'flexbft-workers-'))
const workerFile = join(folder, 'check-worker.mjs')

beforeAll(async () => {
  symlinkSync(
    fileURLToPath(new URL('../../../node_modules', import.meta.url)),
    join(folder, 'node_modules'),
    'junction',
  )
  await build({
    entryPoints: [fileURLToPath(new URL('../src/workers/worker-main.ts', import.meta.url))],
    outfile: workerFile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    external: ['sodium-native', 'esbuild'],
  })
})
afterAll(() => rmSync(folder, { recursive: true }))

/** `vi.waitFor` would move the fake timers. */
async function until(condition: () => boolean): Promise<void> {
  while (!condition()) await new Promise((resolve) => realSetTimeout(resolve, 5))
}

interface Rig {
  readonly executor: Executor
  readonly workers: CheckWorkers
  readonly checkedHere: string[]
  readonly faults: AppFault[]
  readonly failures: string[]
  readonly uncaught: unknown[]
  readonly onStarted: () => void
  /** The verdicts on payloads that were first offered to the workers. */
  admit(...texts: string[]): Promise<(string | undefined)[]>
}

/** One worker that has loaded the app, or failed to. The main thread's timers stand still. */
async function withWorker({ source = APP, budgetMs = 60_000, file = workerFile } = {}): Promise<Rig> {
  writeFileSync(join(folder, 'app.ts'), source)
  const app = await loadApp('app.ts', folder)
  writeFileSync(join(folder, 'app.ts'), 'throw new Error("edited since the node started")')
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'] })
  onTestFinished(() => void vi.useRealTimers())

  const { chain } = rig(app)
  const [faults, failures, uncaught]: [AppFault[], string[], unknown[]] = [[], [], []]
  const onStarted = vi.fn()
  const workers = new CheckWorkers(
    {
      count: 1,
      file: pathToFileURL(file),
      source: required(appSources.get(app), "the app's source"),
      chainId: chain.genesis.chainId,
      genesisHash: chain.genesisHash,
      budgetMs,
    },
    { onStarted, onUncaught: (thrown) => uncaught.push(thrown), onFailed: (cause) => failures.push(cause) },
  )
  onTestFinished(() => workers.close())
  const budget = { budgetMs, blockMsMax: budgetMs }
  const executor = new Executor(app, chain, verifySignature, {
    budget,
    workers,
    onFault: (fault) => faults.push(fault),
  })

  for (let count = 0; count < 10; count++) workers.onChecked(bytes('costly'), 10)
  let first: Promise<void> | undefined
  await until(() => {
    first = executor.checkOnWorkers([bytes('first')])
    return first !== undefined || failures.length > 0
  })
  await first

  const admit = async (...texts: string[]): Promise<(string | undefined)[]> => {
    const payloads = texts.map(bytes)
    await executor.checkOnWorkers(payloads)
    executor.checkAhead(payloads)
    expect(payloads.map(decodeText)).toEqual(texts)
    return payloads.map((payload) => executor.check(payload))
  }
  return {
    executor,
    workers,
    checkedHere: Reflect.get(app, 'checkedHere'),
    faults,
    failures,
    uncaught,
    onStarted,
    admit,
  }
}

test('what passes on a worker is not checked again, and the rest is refused as without workers', async () => {
  const { admit, checkedHere, faults, uncaught } = await withWorker()
  expect(await admit('a', 'refused', 'mistake', 'promise', 'b')).toEqual([
    undefined,
    'check returned false',
    expect.stringContaining('amount'),
    undefined,
    undefined,
  ])
  expect(checkedHere).toEqual(['refused', 'mistake'])
  expect(faults).toMatchObject([{ hook: 'check', thrown: expect.any(TypeError) }])

  await until(() => uncaught.length > 0)
  expect(appFrames(uncaught[0])[0]).toMatch(/app\.ts:5:/)
  expect([await admit('after'), checkedHere.length]).toEqual([[undefined], 2])
})

test('a loop is interrupted and refused alone, and the worker goes on', async () => {
  const { admit, checkedHere, failures } = await withWorker({ budgetMs: 100 })
  expect(await admit('loop', 'beside')).toEqual([expect.stringContaining('interrupted after 100'), undefined])
  expect(await admit('after')).toEqual([undefined])
  expect([checkedHere.includes('after'), failures]).toEqual([false, []])
})

test('a worker that exits leaves its checks to the main thread, and is not replaced at once', async () => {
  const { admit, executor, workers, checkedHere, failures, onStarted } = await withWorker()
  expect(await admit('a', 'exit', 'refused', 'b')).toEqual([
    undefined,
    undefined,
    'check returned false',
    undefined,
  ])
  expect([checkedHere, failures]).toEqual([['exit', 'refused', 'b'], ['exited with code 3']])

  for (let count = 0; count < 10; count++) workers.onChecked(bytes('costly'), 10)
  expect(executor.checkOnWorkers([bytes('c')])).toBeUndefined()
  expect(onStarted).toHaveBeenCalledOnce()
})

test('a worker that is stuck holds nobody up, is given a bounded queue, and is ended', async () => {
  const { admit, executor, checkedHere, failures } = await withWorker({ budgetMs: 5000 })
  await admit('freeze')
  const waiting = admit('a', 'refused')
  const many = executor.checkOnWorkers(Array.from({ length: QUEUED_TXS_MAX }, () => bytes('b')))
  expect(executor.checkOnWorkers([bytes('c')])).toBeUndefined()

  vi.advanceTimersByTime(500)
  await many
  expect([await waiting, checkedHere]).toEqual([
    [undefined, 'check returned false'],
    ['a', 'refused'],
  ])
  vi.advanceTimersByTime(31_000)
  expect(failures).toEqual(['has not answered for 30s'])
})

test.each([
  [
    { source: `${APP}\nif (!isMainThread) throw new Error('the port is taken')` },
    /^cannot load the app: the port is taken$/,
  ],
  [{ file: join(folder, 'absent.mjs') }, /^ended with an error: .*absent\.mjs/],
])('a worker that cannot start says why, and every payload is still checked (%#)', async (options, cause) => {
  const { admit, failures } = await withWorker(options)
  expect(failures).toEqual([expect.stringMatching(cause)])
  expect(await admit('a', 'refused')).toEqual([undefined, 'check returned false'])
})

test("a worker shares a block's checks, a refusal names its transaction, and an idle worker stops", async () => {
  const { executor, checkedHere, failures } = await withWorker()
  const leader = rig(textApp(() => {}))
  const validate = (texts: string[]): unknown => {
    const { header, body } = leader.build(texts)
    return executor.validate(leader.genesis, header, body, () => false)
  }
  writeFileSync(join(folder, 'tally'), '')
  expect(validate(Array.from({ length: 20 }, (_, index) => `block ${index}`))).toMatchObject({ valid: true })
  expect(checkedHere.length).toBeLessThanOrEqual(2)
  expect(validate(['a', 'b', 'refused', 'c'])).toMatchObject({
    valid: false,
    reason: expect.stringMatching(/transaction 2 .* is refused: check returned false/),
  })

  await executor.checkOnWorkers([bytes('last')])
  vi.advanceTimersByTime(60_000)
  expect([executor.checkOnWorkers([bytes('late')]), failures]).toEqual([undefined, []])
})

test("whatever other threads have done with a block's payloads, each has passed somewhere before its turn ends", () => {
  const payloads = [0, 1, 2, 3].map((index) => Uint8Array.of(index))
  for (let states = 0; states < 3 ** payloads.length; states++) {
    for (const bad of [-1, 0, 1, 2, 3]) {
      const job = CheckJob.of(payloads)
      const passed: number[] = []
      for (const index of payloads.keys()) {
        const state = Math.floor(states / 3 ** index) % 3
        if (state > 0) job.take(index)
        if (state < 2 || index === bad) continue
        job.pass(index)
        passed.push(index)
      }
      const checked = [...passed]
      const checks = new BlockChecks(
        payloads,
        ([index = 0]) => {
          checked.push(index)
          return index === bad ? new Refusal('bad') : undefined
        },
        job,
      )

      const refusedAt = payloads.findIndex(
        (_, index) => checks.next() !== undefined || !checked.includes(index),
      )
      expect([refusedAt, new Set(checked).size, bad < 0 || checked.includes(bad)]).toEqual([
        bad,
        checked.length,
        true,
      ])
    }
  }
})

describe('workers are wanted', () => {
  test.each<[string, boolean, ...[count: number, bytes: number, timeMs: number][]]>([
    ['for many signatures', true, [2000, 250, 0.05]],
    ['for some very slow checks', true, [10, 250, 20]],
    ['not for a few signatures', false, [200, 250, 0.05]],
    ['not for cheap checks, even with pauses of the system', false, [30_000, 250, 0.002], [50, 250, 10]],
    ['not for payloads that cost as much to copy', false, [2000, 65_000, 0.05]],
  ])('%s', (_, isWanted, ...kinds) => {
    const cost = new CheckCost()
    cost.isLoaded(0)
    for (const [count, size, timeMs] of kinds) for (let made = 0; made < count; made++) cost.add(size, timeMs)
    expect([cost.isLoaded(1000), cost.isLoaded(1001)]).toEqual([isWanted, false])
  })
})
