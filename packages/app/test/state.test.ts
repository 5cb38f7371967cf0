import { canonicalJson, formatOutcome, parseOutcome } from '@flexbft/core'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import * as kit from '../src/public.js'
import { bytes, rig, textApp } from './support/rig.js'

const { decodeJson, decodeText, encodeJson, kv, TestChain, toInteger } = kit
const resultOf = (execute) => new TestChain(textApp(execute)).send('x')

describe('a scan', () => {
  it('agrees with a plain map, across blocks, deletions and refused transactions', () => {
    const key = fc.string({
      unit: fc.constantFrom('a', 'b', '\0', 'é', '😀', '\uffff'),
      minLength: 1,
      maxLength: 3,
    })
    const step = fc.record({
      key,
      value: fc.option(fc.string(), { freq: 4 }),
      prefix: fc.oneof(fc.constantFrom('', 'a'), key),
      after: fc.option(key, { nil: undefined }),
      refuse: fc.boolean(),
    })
    const app = textApp((state, text) => {
      const { key, value, prefix, after, refuse } = JSON.parse(text)
      if (value === null) state.delete(key)
      else state.set(bytes(key), value)
      const entries = [...state.scan(prefix, { after })].map((entry) => entry.map(decodeText))
      if (refuse) throw new Error('undo')
      return entries
    })
    const compare = (a, b) => Buffer.compare(bytes(a), bytes(b))

    const property = fc.property(
      fc.array(fc.array(step, { size: 'medium', maxLength: 40 }), { maxLength: 4 }),
      (blocks) => {
        const chain = new TestChain(app)
        const model = new Map()
        for (const steps of blocks) {
          const { receipts } = chain.block(...steps.map((item) => JSON.stringify(item)))
          for (const [index, { key, value, prefix, after, refuse }] of steps.entries()) {
            if (refuse) continue
            model.set(key, value)
            const expected = [...model]
              .filter(
                ([name, held]) => held !== null && name.startsWith(prefix) && compare(name, after ?? '') > 0,
              )
              .sort(([a], [b]) => compare(a, b))
            expect(receipts[index].result).toEqual(expected)
          }
        }
      },
    )
    fc.assert(property, { seed: 3, numRuns: 60 })
  })

  it('sees writes made while it runs, over many pages', () => {
    const name = (index) => `k${String(index).padStart(4, '0')}`
    const init = (state) => {
      for (let index = 0; index < 3000; index++) state.set(name(index), '')
    }
    const execute = (state) => {
      const seen = []
      for (const [key] of state.scan('k')) {
        seen.push(decodeText(key))
        state.delete(name(1))
        state.set('k9', '')
        state.set('k', '')
      }
      return seen
    }
    const seen = new TestChain(textApp(execute, { init })).send('x')
    expect([seen.length, seen[1], seen.at(-1)]).toEqual([3000, name(2), 'k9'])
  })
})

describe('a result', () => {
  it.each([
    [undefined, null],
    [-0, 0],
    [2n ** 70n, '1180591620717411303424'],
    [Buffer.from([1, 255]), '01ff'],
    [new Date(0), '1970-01-01T00:00:00.000Z'],
    [{ gone: undefined, list: [undefined] }, { list: [null] }],
  ])('of %o is %o', (returned, expected) => {
    expect(resultOf(() => returned)).toEqual(expected)
  })

  it("is spelled with its events exactly as core's format has it", () => {
    const text = fc.string({ unit: 'binary' })
    const property = fc.property(
      fc.jsonValue({ stringUnit: 'binary' }),
      text,
      fc.nat(2),
      (value, note, count) => {
        const app = textApp((state) => {
          for (let index = 0; index < count; index++) state.emit('note', { z: note, a: 1n, B: true })
          return value
        })
        const events = Array(count).fill({ type: 'note', attributes: { z: note, a: '1', B: 'true' } })
        const [outcome] = rig(app).build(['x']).outcomes

        expect(outcome).toBe(formatOutcome({ result: value, events }))
        expect(parseOutcome(outcome).events).toEqual(events)
        expect(decodeText(encodeJson(value))).toBe(canonicalJson(value))
      },
    )
    fc.assert(property, { seed: 4, numRuns: 60 })
  })
})

describe('typed values', () => {
  it('go through the state unchanged', () => {
    const result = resultOf((state) => {
      kit.setJson(state, 'j', { b: [1], a: 'é' })
      kit.setInteger(state, 'n', -(2n ** 200n))
      const isExact = kit.getInteger(state, 'n') === -(2n ** 200n)
      return [
        kit.getText(state, 'j'),
        kit.getJson(state, 'j'),
        isExact,
        kit.getInteger(state, 'none'),
        kit.getJson(state, 'none'),
      ]
    })
    expect(result).toEqual(['{"a":"é","b":[1]}', { a: 'é', b: [1] }, true, '0', null])
  })

  it.each([['', ' 1', '0x10', '1e3', '1.0', '1\n', 1.5, 2 ** 53, Number.NaN, true, null, [1]]])(
    'are never guessed',
    (...values) => {
      for (const value of values) expect(() => toInteger(value)).toThrow('whole number')
      expect(() => decodeJson(bytes('{'))).toThrow('expected JSON')
      expect(() => decodeText(Uint8Array.of(0xff))).toThrow('expected UTF-8')
    },
  )
})

describe('kv', () => {
  it.each([
    ['a=b=c', 'a', 'b=c'],
    ['a=', 'a', ''],
    ['ключ/😀=\ufeffé\n', 'ключ/😀', '\ufeffé\n'],
    [`${'k'.repeat(1024)}=v`, 'k'.repeat(1024), 'v'],
  ])('stores case %#', (payload, key, value) => {
    const chain = new TestChain(kv)
    expect(chain.query(key)).toBeNull()
    chain.send(payload)
    expect(chain.query(key)).toBe(value)
  })

  it.each([[''], ['plain'], ['=v'], [`${'k'.repeat(1025)}=v`], [Uint8Array.of(97, 61, 0xff)]])(
    'refuses case %#',
    (payload) => {
      expect(() => new TestChain(kv).send(payload)).toThrow('expected key=value')
    },
  )

  it('starts from its genesis state', () => {
    expect(new TestChain(kv, { genesisState: { a: '1' } }).query('a')).toBe('1')
    expect(() => new TestChain(kv, { genesisState: { a: 1 } })).toThrow('app.state.a: expected a string')
  })
})
