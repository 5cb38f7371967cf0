import { setImmediate } from 'node:timers/promises'
import { describe, expect, it, vi } from 'vitest'
import { APP_LIMITS, AppError, kv } from '../src/index.js'
import { AT, bytes, rig, textApp, tx } from './support/rig.js'

const throwing = (thrown) => () => {
  throw thrown
}

describe('a transaction harms only itself when it', () => {
  const cycle = {}
  cycle.self = cycle
  let wide = ['x']
  for (let depth = 0; depth < 40; depth++) wide = [wide, wide]
  const recurse = (state) => [state.get('absent'), recurse(state)]
  const repeat = (count, action) => (state) => Array.from({ length: count }, () => action(state))

  it.each([
    ['throws an error', throwing(new Error('sold out')), /^sold out$/],
    ['throws a string', throwing('no'), /^no$/],
    ['throws nothing', throwing(undefined), /no reason/],
    ['throws an unreadable object', throwing(new Proxy({}, { get: throwing('x') })), /cannot be read/],
    ['throws control characters', throwing('a\n\u001b[2Jb'), /^a \[2Jb$/],
    ['throws a long reason', throwing('x'.repeat(9999)), /^x{511}…$/],
    ['rejects', () => Promise.reject(new Error('late')), /returned a promise/],
    ['returns a thenable', () => Object.fromEntries([['then', () => {}]]), /returned a promise/],
    ['nests a rejection', () => ({ later: Promise.reject(new Error('late')) }), /Promise/],
    ['returns a cycle', () => cycle, /refers to itself/],
    ['returns a trillion items', () => wide, /over the limit/],
    ['returns too many bytes', () => 'é'.repeat(40_000), /take 80038 bytes/],
    ['returns NaN', () => [Number.NaN], /NaN/],
    ['returns a Map', () => new Map(), /Map/],
    ['returns a function', () => ({ call() {} }), /a function/],
    ['recurses without end', recurse, /call stack/],
    ['stores a number', (state) => state.set('k', 7), /string or a Uint8Array/],
    ['stores under no key', (state) => state.set('', 'v'), /1 to 1024 bytes, not 0/],
    ['stores under a long key', (state) => state.set('é'.repeat(513), 'v'), /not 1026/],
    ['stores under a broken key', (state) => state.set('\ud800', 'v'), /surrogate/],
    ['stores a large value', (state) => state.set('k', new Uint8Array(2 ** 20 + 1)), /over the limit/],
    ['writes too often', repeat(APP_LIMITS.callWritesMax, (state) => state.delete('k')), /at most 16384/],
    ['writes too much', repeat(4, (state) => state.set('k', new Uint8Array(2 ** 20))), /4194304 bytes/],
    ['emits too often', repeat(256, (state) => state.emit('e')), /at most 256/],
    ['emits a bad name', (state) => state.emit('e', { 'a"b': 1 }), /attribute names/],
    ['emits an object', (state) => state.emit('e', { a: {} }), /must be a string/],
    ['changes the block', (_, block) => Object.assign(block, { time: 0 }), /read only/],
  ])('%s', async (_, misbehave, reason) => {
    const { build } = rig(
      textApp((state, text, block) => {
        state.set('last', text)
        state.emit('seen')
        return text === 'bad' ? misbehave(state, block) : undefined
      }),
    )
    const built = build(['good', 'bad'])

    expect(built.omitted).toEqual([['bad', 'refused', expect.stringMatching(reason)]])
    expect(built.stateRoot).toBe(build(['good']).stateRoot)
    // The runner fails on an unhandled rejection, which would surface by now.
    await setImmediate()
  })
})

it('takes a check that returns false or a promise for a refusal', () => {
  const reasonOf = (check) => rig({ ...kv, check }).executor.check(bytes('a=1'))
  expect(reasonOf(() => false)).toBe('check returned false')
  expect(reasonOf(async () => throwing('late')())).toContain('returned a promise')
  expect(reasonOf(() => true)).toBeUndefined()
})

it.each(['set', 'delete', 'emit'])('fails only the query that calls %s', (method) => {
  const query = (state, path) => (path === 'write' ? state[method]('a', '2') : kv.query(state, path))
  const { executor, build } = rig({ ...kv, query })
  const { state } = build(['a=1'])

  expect(() => executor.query(state, 'write')).toThrow(new AppError('the state is read-only in query'))
  expect(executor.query(state, 'a')).toBe('1')
})

it('lets no array that an app has held change a payload or a value', () => {
  const scribble = (array) => void new Uint8Array(array.buffer).fill(0)
  const { build, executor } = rig({
    name: 'vandal',
    check: scribble,
    checkBlock: (_, payloads) => payloads.forEach(scribble),
    execute(state, payload) {
      state.set(payload, payload)
      for (const array of [state.get(payload), payload, ...[...state.scan('')].flat()]) scribble(array)
    },
  })
  const first = tx('a')
  executor.check(first.tx.payload)
  const parent = build([first])
  const child = build(['b'.repeat(300)], parent.state)

  expect(parent.included).toEqual(['a'])
  expect(child.state.scan('', undefined, 9)).toEqual(['a', 'b'.repeat(300)].map((key) => [key, bytes(key)]))
})

it('closes a state, and its scans, when the call returns', () => {
  const kept = []
  const app = textApp((state) => {
    state.set('a', '1')
    state.set('b', '1')
    const begun = state.scan('')
    begun.next()
    kept.push(
      () => state.get('a'),
      () => state.set('a', '2'),
      () => state.emit('e'),
      () => begun.next(),
    )
    kept.push(() => [...state.scan('')])
  })
  rig(app).build(['x'])

  expect(kept).toHaveLength(10)
  for (const use of kept) expect(use).toThrow('the state was used after execute returned')
})

describe.each(['get', 'scan'])('a failure of the store in %s', (method) => {
  const failure = new Error('the disk is gone')
  const swallow = (state) => {
    try {
      Array.from(state[method]('k') ?? [])
    } catch {}
  }
  const disguise = (state) => {
    swallow(state)
    throw new Error('refused')
  }

  function broken(app) {
    const { executor, genesis } = rig(app)
    vi.spyOn(genesis, method).mockImplementation(throwing(failure))
    return { executor, genesis }
  }

  function thrownBy(call) {
    try {
      return call()
    } catch (error) {
      return error
    }
  }

  it.each(['execute', 'orderBlock', 'checkBlock', 'endBlock'])('passes through %s', (hook) => {
    for (const handle of [swallow, disguise]) {
      const { executor, genesis } = broken({ ...kv, [hook]: handle })
      const txs = [tx('a=1'), tx('b=1')]
      const { header, body } = rig(kv).build(txs)

      expect(thrownBy(() => executor.build(genesis, AT, txs))).toBe(failure)
      expect(thrownBy(() => executor.trial(genesis, AT, txs))).toBe(failure)
      if (hook === 'orderBlock') continue
      expect(thrownBy(() => executor.validate(genesis, header, body, () => true))).toBe(failure)
    }
  })

  it('passes through a query', () => {
    const { executor, genesis } = broken({ ...kv, query: disguise })
    expect(thrownBy(() => executor.query(genesis, 'k'))).toBe(failure)
  })
})
