import { describe, expect, test } from 'vitest'
import { broadcastCodec, codec, decode, messageCodec } from '../src/index.js'
import { codecTarget, TARGETS } from './support/fuzz-targets.js'
import { fuzz, Random, sampleOf } from './support/fuzzer.js'
import { testChain } from './support/keys.js'

const RUNS = 300

test.each(TARGETS)('$name takes or refuses any input, and each value has one encoding', (target) => {
  const acceptedCount = fuzz(target, 1, RUNS)
  expect(acceptedCount).toBeGreaterThan(0)
  expect(acceptedCount).toBeLessThan(RUNS)
})

test('a deeply nested app state is refused by name', () => {
  const withDepth = (depth) => () =>
    testChain({ app: { name: 'kv', state: JSON.parse('['.repeat(depth) + ']'.repeat(depth)) } })
  expect(withDepth(64)).not.toThrow()
  expect(withDepth(5000)).toThrow('app.state: is nested more than 64 levels deep')
})

describe('the fuzzer', () => {
  test('reaches every kind of message', () => {
    const random = new Random(1)
    const typesOf = (of) => new Set(Array.from({ length: 1000 }, () => decode(of, sampleOf(of, random)).type))
    expect(typesOf(broadcastCodec).size).toBeGreaterThanOrEqual(12)
    expect(typesOf(messageCodec)).toContain('refused')
  })

  const faulty = {
    'another encoding': { ...codec.bool, read: (reader) => reader.uint() > 0 },
    'is not a function': { ...codec.uint, read: (reader) => reader.remaining?.() ?? reader.uint() },
    'allocated too much': {
      write: (writer, bytes) => writer.uint(bytes.length),
      read(reader) {
        const length = reader.uint()
        return length === 2 ** 31 && reader.remaining === 0 ? new Uint8Array(length) : { length }
      },
    },
  }

  test.each(Object.entries(faulty))('catches a decoder with the fault "%s"', (fault, decoder) => {
    expect(() => fuzz(codecTarget('faulty', decoder), 1, 3000)).toThrow(fault)
  })
})
