/** Hooks that never return. A loop is cut short by the budget, so no test here depends on how fast the machine is. */
import { sha256, txId } from '@flexbft/core'
import { describe, expect, test } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import {
  AppError,
  decodeJson,
  Executor,
  hookNameWarnings,
  MemoryState,
  verifySignature,
} from '../src/index.js'

const { chain } = testChain()
const info = { height: 1, timeMs: chain.genesisHeader.timeMs + 1 }
const text = (payload) => Buffer.from(payload).toString()
const loopIf = (condition, step = () => {}) => {
  while (condition) step()
}

let serial = 0
function txOf(payload) {
  const nonce = Buffer.from(sha256(Buffer.from(`${serial++}`)), 'hex').subarray(0, 16)
  const tx = { nonce, payload: Buffer.from(payload), expiresAtMs: info.timeMs + 1000 }
  return { id: txId(tx), tx }
}

function rig(hooks, budget = { budgetMs: 200, blockMsMax: 3200 }) {
  const faults = []
  const app = { name: 'test', execute: (state, payload) => state.set(payload, 'x'), ...hooks }
  const executor = new Executor(app, chain, verifySignature, {
    budget,
    onFault: (fault) => faults.push(fault),
  })
  const state = MemoryState.genesis(new Map())

  /** As a leader does, it goes on in further blocks with what there was no time for. */
  const build = (...payloads) => {
    const outcome = { included: [], refused: {} }
    for (let txs = payloads.map(txOf); txs.length > 0; ) {
      const { block, omitted } = executor.build(state, info, txs)
      const named = (id) => text(txs.find((each) => each.id === id).tx.payload)
      const refused = omitted.filter(({ kind }) => kind === 'refused')
      outcome.included.push(...block.txIds.map(named))
      for (const { id, reason } of refused) outcome.refused[named(id)] = reason
      expect(validate(block, new Executor(app, chain, verifySignature)).valid).toBe(true)
      txs = txs.filter(({ id }) => !block.txIds.includes(id) && !refused.some((each) => each.id === id))
    }
    return outcome
  }
  const validate = (block, by = executor, isCertified = false) =>
    by.validate(state, { ...chain.genesisHeader, ...info, ...block }, block.body, () => false, isCertified)
  return { executor, state, faults, build, validate }
}

describe('an input that makes a hook loop is refused alone, and leaves no writes', () => {
  const hasSpin = (state) => state.get('spin') !== undefined
  test.each([
    ['execute', 'alone', (state, payload) => loopIf(text(payload) === 'spin') ?? state.set(payload, 'x')],
    [
      'execute',
      'writing',
      (state, payload) =>
        state.set(payload, 'x') ?? loopIf(text(payload) === 'spin', () => [...state.scan('')]),
    ],
    [
      'execute',
      'catching every error',
      (state, payload) =>
        state.set(payload, 'x') ??
        loopIf(text(payload) === 'spin', () => {
          try {
            state.get('absent')
          } catch {}
        }),
    ],
    ['checkBlock', 'alone', (state) => loopIf(hasSpin(state))],
    ['endBlock', 'writing', (state) => state.set('end', 'x') ?? loopIf(hasSpin(state))],
  ])('%s, %s', (hook, _, run) => {
    const { build, faults } = rig({ [hook]: run })
    const { included, refused } = build('a', 'spin', 'b')
    expect(included).toEqual(['a', 'b'])
    expect(refused).toEqual({
      spin: expect.stringMatching(new RegExp(`^the app's ${hook} was interrupted after`)),
    })
    expect(faults).toMatchObject([{ hook }])
  })

  test('check', () => {
    const { executor } = rig({ check: (payload) => loopIf(text(payload) === 'spin') })
    const payloads = ['a', 'spin', 'b'].map((payload) => Buffer.from(payload))
    executor.checkAhead(payloads)
    expect(payloads.map((payload) => executor.check(payload))).toEqual([
      undefined,
      "the app's check was interrupted after 200ms (app.budget)",
      undefined,
    ])
  })

  test('query', () => {
    const { executor, state } = rig({ query: (_, path) => loopIf(path === 'spin') ?? path })
    expect(() => executor.query(state, 'spin')).toThrow(/query was interrupted/)
    expect(executor.query(state, 'a')).toBe('a')
  })
})

test('a looping orderBlock is done without, and a looping init is named', () => {
  const { build, faults } = rig({ orderBlock: () => loopIf(true) })
  expect(build('a', 'b').included).toEqual(['a', 'b'])
  expect(faults).toMatchObject([{ hook: 'orderBlock' }])

  const { executor } = rig({ init: () => loopIf(true) }, { budgetMs: 1, blockMsMax: 1 })
  expect(() => executor.genesisWrites()).toThrow(/init was interrupted after 60ms/)
})

test('the same input is not run again, and after a few others each gets little time', () => {
  let runs = 0
  const { executor } = rig({ check: () => loopIf(++runs > 0) })
  const reasons = ['a', 'b', 'c', 'd'].map((payload) => executor.check(Buffer.from(payload)))
  expect(reasons[0]).toMatch(/after 200ms/)
  expect(reasons.slice(1).join()).toMatch(/after 5ms .* less than usual/)

  const runsBefore = runs
  expect(executor.check(Buffer.from('a'))).toBe(reasons[0])
  expect(runs).toBe(runsBefore)
})

test('a block that runs out of time is not invalid: each try gets more, up to a cap until it is certified', () => {
  const { block } = rig({}).executor.build(MemoryState.genesis(new Map()), info, [txOf('a')])
  const { validate, executor } = rig({ endBlock: () => loopIf(true) }, { budgetMs: 5, blockMsMax: 40 })
  const limits = [false, false, false, true].map((isCertified) => {
    const { overran, reason } = validate(block, executor, isCertified)
    expect(overran).toBe(true)
    return /endBlock was interrupted after (\w+)/.exec(reason)?.[1]
  })
  expect(limits).toEqual(['20ms', '40ms', '40ms', '160ms'])
})

test('an endBlock that loops whatever the block holds blames no transaction', () => {
  const { executor, state } = rig({ endBlock: () => loopIf(true) }, { budgetMs: 50, blockMsMax: 1000 })
  expect(() => executor.build(state, info, [txOf('a')])).toThrow(AppError)
  expect(() => executor.build(state, info, [])).toThrow(/endBlock was interrupted after 200ms .* at height 1/)
})

test('a mistake is reported with what was thrown, and a refusal is not', () => {
  const execute = (_, payload) => {
    if (text(payload) === 'no') throw new Error('no')
    if (text(payload) === '{') decodeJson(payload)
    return payload.absent.field
  }
  const { build, faults } = rig({ execute })
  expect(Object.keys(build('no', '{', 'bug').refused)).toEqual(['no', '{', 'bug'])
  expect(faults).toEqual([{ hook: 'execute', message: expect.any(String), thrown: expect.any(TypeError) }])
})

test.each([
  ['checkTx', 'check'],
  ['DeliverTx', 'execute'],
  ['endblock', 'endBlock'],
  ['end_block', 'endBlock'],
  ['proccessBlock', undefined],
  ['transfer', undefined],
  ['toString', undefined],
])('a function named %s is taken to mean %s, in an object and in a class', (name, meant) => {
  const App = class {
    [name]() {}
  }
  for (const app of [{ [name]() {} }, new App()]) {
    const expected =
      meant === undefined ? [] : [expect.stringMatching(new RegExp(`"${name}".*mean "${meant}"`))]
    expect(hookNameWarnings(app)).toEqual(expected)
  }
})

test("a slow app's honest inputs still pass once other inputs have spent the credit", () => {
  const pause = () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30)
  const { executor } = rig(
    { check: (payload) => loopIf(text(payload).startsWith('spin')) ?? pause() },
    { budgetMs: 400, blockMsMax: 400 },
  )
  const check = (payload) => executor.check(Buffer.from(payload))
  expect(check('before')).toBeUndefined()
  expect(['spin 1', 'spin 2', 'spin 3'].map(check).join()).toContain('less than usual')
  expect(check('after')).toBeUndefined()
})

test("the store is prepared for a query's reads before the time limit begins", () => {
  const { executor, state } = rig({ query: () => 'answer' }, { budgetMs: 100, blockMsMax: 100 })
  state.prepareReads = () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300)
  expect(executor.query(state, 'any')).toBe('answer')
})
