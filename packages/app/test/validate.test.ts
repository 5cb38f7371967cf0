import { bodyCodec, decode, toHex } from '@flexbft/core'
import fc from 'fast-check'
import { describe, expect, it, vi } from 'vitest'
import { kv } from '../src/index.js'
import { AT, bytes, NOW, rig, textApp, tx } from './support/rig.js'

const WINDOW_MS = 600_000

describe('expiry and repeats', () => {
  it.each([
    [-1, 'expired'],
    [0, undefined],
    [WINDOW_MS, undefined],
    [WINDOW_MS + 1, 'deferred'],
  ])('an expiry %i ms from the block is %s', (offsetMs, kind) => {
    const { build, validate, forge } = rig(kv)
    const candidate = tx('a=1', NOW + offsetMs)
    const built = build([candidate])

    expect(built.omitted[0]?.[1]).toBe(kind)
    if (kind) expect(validate(forge([candidate])).reason).toContain(built.omitted[0][2])
    else expect(built.included).toEqual(['a=1'])
  })

  it('remembers an id to the last millisecond of the window, on its own branch only', () => {
    const { build, validate, forge, genesis } = rig(kv)
    const { state } = build([tx('other=1')])
    const original = tx('a=1')
    const first = build([original])
    const again = { id: original.id, tx: { ...original.tx, expiresAtMs: NOW + WINDOW_MS + 1 } }
    const lastMs = { height: 2, timeMs: NOW + WINDOW_MS }

    expect(build([again], first.state, lastMs).omitted).toEqual([
      ['a=1', 'duplicate', 'it was already executed at height 1'],
    ])
    expect(validate(forge([again], undefined, lastMs), first.state).reason).toContain('already executed')
    expect(build([again], first.state, { height: 2, timeMs: lastMs.timeMs + 1 }).included).toEqual(['a=1'])
    for (const branch of [genesis, state]) expect(build([again], branch, lastMs).included).toEqual(['a=1'])
  })

  it('refuses an id twice in one block, even under two expiries', () => {
    const { validate, forge } = rig(kv)
    const first = tx('a=1')
    const second = { tx: { ...first.tx, expiresAtMs: NOW } }
    expect(validate(forge([first, second])).reason).toContain(
      `transaction 1 (${first.id}) is in the block twice`,
    )
  })
})

describe('a body', () => {
  const params = { blockTxsMax: 3, blockBytesMax: 256, txBytesMax: 100 }
  const sized = (length) => tx('a='.padEnd(length, 'x'))

  it.each([
    ['4 transactions, over the limit of 3', [1, 2, 3, 4].map(() => sized(3))],
    ['bytes, over the limit of 256', [1, 2, 3].map(() => sized(90))],
    ['101 bytes is over the limit of 100', [sized(101)]],
    ['is refused: expected key=value', [tx('nonsense')]],
  ])('is invalid with %s', (reason, txs) => {
    const { validate, forge } = rig(kv, params)
    expect(validate(forge(txs))).toMatchObject({ valid: false, reason: expect.stringContaining(reason) })
  })

  it('is never built over a limit', () => {
    const { build, executor } = rig(kv, params)
    expect(build([1, 2, 3, 4].map(() => sized(3))).txCount).toBe(3)
    expect(build([1, 2, 3].map(() => sized(96))).omitted.map(([, kind]) => kind)).toEqual(['deferred'])
    expect(executor.check(sized(100).tx.payload)).toBeUndefined()
    expect(executor.check(sized(101).tx.payload)).toContain('over the limit of 100')
  })

  it('must match its header and carry the right effect checksums', () => {
    const { build, validate, forge } = rig(kv)
    const txs = [tx('a=1')]
    const built = build(txs)
    const altered = (fields) => validate({ ...built, header: { ...built.header, ...fields } }).reason

    expect(altered({ txCount: 2 })).toContain('the header says 2')
    for (const root of ['stateRoot', 'receiptsRoot']) {
      const wrong = 'f'.repeat(64)
      expect(altered({ [root]: wrong })).toContain(
        `${root} is ${wrong} in the header and ${built[root]} here`,
      )
    }
    expect(validate(forge(txs, new Uint8Array(3))).reason).toContain('one effect checksum for each')
    expect(validate({ header: built.header, body: forge(txs).body }).reason).toContain('transaction 0')
  })

  it('gives a verdict, not an exception, however it is damaged', () => {
    const { build, validate } = rig(kv)
    const built = build(['a=1', 'b=2'])
    const damage = fc.property(fc.nat(built.body.length - 1), fc.boolean(), (index, isCut) => {
      const body = isCut ? built.body.slice(0, index) : built.body.with(index, built.body[index] ^ 0x80)
      expect(validate({ header: built.header, body }).valid).toBe(false)
    })
    fc.assert(damage, { seed: 1, numRuns: 300 })
  })

  it('is checked only where the node has not checked it', () => {
    const check = vi.fn()
    const { build, executor, genesis } = rig({ ...kv, check })
    const built = build(['a=1', 'b=2'])
    check.mockClear()

    executor.validate(genesis, built.header, built.body, (id) => id === built.txIds[0])
    expect(check.mock.calls.map(([payload]) => payload)).toEqual([bytes('b=2')])
  })
})

describe('two versions of an app', () => {
  const leader = textApp((state, text) => state.set(text, 'v1'))

  it('are told apart by height, first transaction and both hashes', () => {
    const built = rig(leader).build(['a', 'b', 'c'])
    const other = rig(textApp((state, text) => state.set(text, text === 'a' ? 'v1' : 'v2')))
    const { reason } = other.validate(built)

    expect(reason).toContain(`at height 1, transaction 1 (${built.txIds[1]}) is the first`)
    expect(reason).toContain(
      `${built.stateRoot} in the header and ${other.build(['a', 'b', 'c']).stateRoot} here`,
    )
  })

  it('name the difference that came before a refusal', () => {
    const other = textApp((state, text) => state.set(text === 'b' ? '' : text, 'v2'))
    const { reason } = rig(other).validate(rig(leader).build(['a', 'b']))
    expect(reason).toMatch(/transaction 0 .* is the first.*transaction 1 .* is refused/)
  })

  it('point at endBlock when no transaction differs', () => {
    const other = { ...leader, endBlock: (state) => state.set('end', '1') }
    expect(rig(other).validate(rig(leader).build(['a'])).reason).toContain('endBlock')
  })

  it('agree when they differ only in the order of writes', () => {
    const writing = (keys) => textApp((state) => keys.forEach((key) => void state.set(key, key)))
    expect(rig(writing(['b', 'a', 'b'])).validate(rig(writing(['a', 'b'])).build(['x'])).valid).toBe(true)
  })
})

it("computes a transaction's effect checksum as the format specifies", () => {
  const mix = (hash, item) => {
    const product = ((hash ^ BigInt(item)) * 0x9e3779b1n) % 2n ** 32n
    return ((product << 13n) | (product >> 19n)) % 2n ** 32n
  }
  const codes = (text) => [text.length, ...[...text].map((letter) => letter.charCodeAt(0))]
  const expected =
    codes('[7,[]]').reduce(mix, 1n) +
    [...codes('k'), 6, 0xff030201, 5, 6].reduce(mix, 2n) +
    codes('gone').reduce(mix, 3n)

  const { executor, genesis } = rig(
    textApp((state) => {
      state.set('k', Uint8Array.of(1, 2, 3, 255, 5, 6))
      state.delete('gone')
      return 7
    }),
  )
  const { effectChecksums } = decode(bodyCodec, executor.build(genesis, AT, [tx('x')]).block.body)
  expect(BigInt(`0x${toHex(effectChecksums)}`)).toBe(expected % 2n ** 32n)
})
