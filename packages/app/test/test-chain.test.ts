import { describe, expect, it } from 'vitest'
import { kv, NondeterminismError, NotYet, TestChain } from '../src/public.js'
import { bytes, textApp } from './support/rig.js'

it('forks at any height, leaving the original alone', () => {
  const chain = new TestChain(kv)
  chain.send('a=1')
  chain.send('a=2')
  const fork = chain.fork(1)
  fork.send('b=1')

  expect([chain.query('a'), chain.query('b')]).toEqual(['2', null])
  expect([fork.height, fork.get('a'), fork.query('b')]).toEqual([2, bytes('1'), '1'])
  expect(() => chain.fork(3)).toThrow('heights 0 to 2')
  fork.replay()
})

it('keeps a transaction pending until its time comes or it expires', () => {
  const app = textApp((_, text, block) => {
    if (block.height < Number(text)) throw new NotYet('later')
    return block.time
  })
  const chain = new TestChain(app)
  const first = chain.block('2', '9')
  chain.advanceTime(5000)
  const second = chain.block()
  chain.advanceTime(600_000)

  expect(first.receipts.map(({ status }) => status)).toEqual(['pending', 'pending'])
  expect(second.executed).toEqual([
    { payload: bytes('2'), status: 'executed', result: first.time + 6000, events: [] },
  ])
  expect(chain.block().retried.map(({ status }) => status)).toEqual(['expired'])
  expect(chain.block().retried).toEqual([])
})

describe('a replay exposes an app that', () => {
  let counter = 0
  const seen = new Set()

  it.each([
    ['draws random numbers', () => Math.random()],
    ['reads the clock', (state) => state.set('t', String(Date.now()))],
    ['reads the year', () => new Date().getUTCFullYear()],
    ['counts outside the state', (state) => state.emit('n', { n: counter++ })],
    ['remembers outside the state', (_, text) => (seen.has(text) ? null : seen.add(text).size)],
  ])('%s', (_, execute) => {
    const RealDate = Date
    const chain = new TestChain(textApp(execute))

    expect(() => chain.send('x')).toThrow(/a replay differs: at height 1, transaction 0/)
    expect(Date).toBe(RealDate)
  })

  it('has a random init', () => {
    const init = (state) => state.set('seed', String(Math.random()))
    expect(() => new TestChain({ ...kv, init })).toThrow(NondeterminismError)
  })

  it('has changed its past in a new version', () => {
    const chain = new TestChain(kv)
    chain.send('a=1')
    chain.send('long=1')
    expect(() => chain.replay({ ...kv, check: (payload) => payload.length < 5 })).toThrow('at height 2')
  })
})

it("lets an app make dates from the block's time", () => {
  const app = textApp((_, __, block) => new Date(block.time))
  expect(new TestChain(app).send('x')).toBe('2026-01-01T00:00:01.000Z')
})
