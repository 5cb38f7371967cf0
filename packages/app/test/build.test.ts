import fc from 'fast-check'
import { describe, expect, it, vi } from 'vitest'
import { APP_LIMITS, AppError, decodeText, getInteger, getText, NotYet, setInteger } from '../src/index.js'
import { AT, rig, textApp, tx } from './support/rig.js'

const numbers = (count) => Array.from({ length: count }, (_, index) => String(index))
const setKey = (state, text) => state.set(text, '1')

function inTurn(state, text) {
  if (BigInt(text) !== getInteger(state, 'next')) throw new NotYet('too early')
  setInteger(state, 'next', BigInt(text) + 1n)
}

function failOnPoison(state) {
  for (const _ of state.scan('poison')) throw new Error('poisoned')
}

describe('not yet', () => {
  it('is tried again in the same block, and deferred if its turn does not come', () => {
    const built = rig(textApp(inTurn)).build(['2', '5', '1', '0'])
    expect(built.included).toEqual(['0', '1', '2'])
    expect(built.omitted).toEqual([['5', 'deferred', 'too early']])
  })

  it('needs no import, and makes a block that holds it invalid', () => {
    const { build, validate, forge } = rig(
      textApp(() => {
        throw { retry: true }
      }),
    )
    expect(build(['a']).omitted).toEqual([['a', 'deferred', 'not yet']])
    expect(validate(forge([tx('a')])).reason).toContain('is refused: not yet')
  })

  it('costs bounded work in the worst order, and still advances', () => {
    const execute = vi.fn(inTurn)
    const { executor, genesis } = rig(textApp(execute))
    const { block, omitted } = executor.build(
      genesis,
      AT,
      numbers(1000)
        .reverse()
        .map((text) => tx(text)),
    )

    expect(execute.mock.calls.length).toBeLessThanOrEqual(3 * 1000 + 1024)
    expect(block.txCount).toBeGreaterThan(1)
    expect(block.txCount + omitted.length).toBe(1000)
  })
})

describe('orderBlock', () => {
  it.each([
    ['sorts', (_, payloads) => payloads.sort((a, b) => a[0] - b[0]), ['a', 'b', 'c']],
    ['cannot drop, repeat or invent', (_, [, a]) => [a, a, Uint8Array.of(120)], ['a', 'c', 'b']],
    ['cannot alter', (_, payloads) => payloads.map((payload) => payload.fill(0)), ['c', 'a', 'b']],
    ['may write in vain', (state) => state.set('k', 'v'), ['c', 'a', 'b']],
    ['may return nonsense', () => 7, ['c', 'a', 'b']],
  ])('%s', (_, orderBlock, expected) => {
    expect(rig(textApp(setKey, { orderBlock })).build(['c', 'a', 'b']).included).toEqual(expected)
  })
})

describe.each(['checkBlock', 'endBlock'])('a transaction that makes %s fail', (hook) => {
  const app = textApp(setKey, { [hook]: failOnPoison })

  it('is refused alone', () => {
    const built = rig(app).build([...numbers(500), 'poison', 'last'])
    expect(built.txCount).toBe(501)
    expect(built.omitted).toEqual([['poison', 'refused', `${hook}: poisoned`]])
  })

  it('makes a block that holds it invalid', () => {
    const built = rig(textApp(setKey)).build(['poison'])
    expect(rig(app).validate(built).reason).toContain(`refused by ${hook}: poisoned`)
  })

  it('cannot stall the chain by coming in thousands', () => {
    const judge = vi.fn(failOnPoison)
    const { executor, genesis } = rig(textApp(setKey, { [hook]: judge }))
    const omitted = executor.trial(genesis, AT, [tx('good'), ...numbers(2000).map((n) => tx(`poison${n}`))])

    expect(omitted).toHaveLength(2000)
    expect(omitted.filter(({ kind }) => kind === 'refused').length).toBeGreaterThan(100)
    expect(judge.mock.calls.length).toBeLessThanOrEqual(2 * 256 + 2)
  })

  it('is told from an app that fails on an empty block', () => {
    const { build } = rig(textApp(setKey, { [hook]: () => Promise.reject(new Error('late')) }))
    expect(() => build(['a'])).toThrow(AppError)
    expect(() => build([])).toThrow(/height 1 .*returned a promise/)
  })
})

it('does not hold the writes of an isolated transaction against another', () => {
  const app = textApp(
    (state, text) => {
      if (state.get('seat')) throw new Error('taken')
      state.set('seat', text)
      setKey(state, text)
    },
    { endBlock: failOnPoison },
  )
  expect(rig(app).build(['poison', 'ada']).included).toEqual(['ada'])
})

it('defers what the judge refuses only in company', () => {
  const built = rig(textApp(setKey, { checkBlock: (_, payloads) => payloads.length <= 2 })).build(numbers(4))
  expect(built.included).toEqual(['0', '1'])
  expect(built.omitted.map(([, kind]) => kind)).toEqual(['deferred', 'deferred'])
})

it('runs endBlock once, after the transactions, and keeps its outcome', () => {
  const endBlock = (state, block) => {
    setInteger(state, 'ends', getInteger(state, 'ends') + 1n)
    failOnPoison(state)
    return [getText(state, 'a'), getInteger(state, 'ends'), block]
  }
  const { outcomes } = rig(textApp(setKey, { endBlock })).build(['a', 'poison', 'b'])
  expect(outcomes).toEqual(['', '', `[["1","1",{"height":1,"time":${AT.timeMs}}],[]]`])
})

describe('a block at its write limit', () => {
  const megabyte = new Uint8Array(APP_LIMITS.valueBytesMax)
  const manyWrites = (state) => {
    for (let count = 0; count < APP_LIMITS.callWritesMax; count++) state.delete('k')
  }

  it.each([
    ['bytes', (state, text) => state.set(text, megabyte), 20, 15],
    ['count', manyWrites, 10, 8],
    ['results', () => 'x'.repeat(65_536 - '["",[]]'.length), 260, 256],
  ])('defers the rest, and is invalid past it: %s', (_, execute, offered, fitting) => {
    const { build, validate, forge } = rig(textApp(execute))
    const txs = numbers(offered).map((text) => tx(text))
    const built = build(txs)

    expect(built.txCount).toBe(fitting)
    expect(built.omitted.map(([, kind]) => kind)).toEqual(Array(offered - fitting).fill('deferred'))
    expect(validate(forge(txs.slice(0, fitting + 1))).reason).toContain('limit of writes')
  })
})

it('always builds a valid block that accounts for each candidate once, as trial foretold', () => {
  const app = textApp(
    (state, text) => {
      setInteger(state, 'count', getInteger(state, 'count') + 1n)
      if (/^\d$/.test(text)) return inTurn(state, text)
      if (text === 'clear') return [...state.scan('p')].map(([key]) => state.delete(key))
      setKey(state, text)
      if (text === 'bad') throw new Error('bad')
      return [...state.scan('')].map(([key]) => decodeText(key))
    },
    { checkBlock: (_, payloads) => payloads.length !== 5, endBlock: failOnPoison },
  )
  const { build, executor, genesis } = rig(app)
  const payloads = fc.array(fc.constantFrom('0', '1', '2', '3', 'poison', 'clear', 'bad', 'p', 'z'), {
    size: 'medium',
    maxLength: 25,
  })

  const property = fc.property(payloads, (texts) => {
    const txs = texts.map((text) => tx(text))
    const built = build(txs)
    const omitted = executor.trial(genesis, AT, txs).map(({ id }) => id)
    expect([...built.txIds, ...omitted].sort()).toEqual(txs.map(({ id }) => id).sort())
  })
  fc.assert(property, { seed: 2, numRuns: 300 })
})
