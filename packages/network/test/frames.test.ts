import { randomBytes } from 'node:crypto'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { FrameReader, prefixOf } from '../src/wire/frames.js'

test('frames of any size come out whole and own their memory, however the stream is cut', () => {
  const size = fc.oneof(fc.nat(10), fc.nat(70_000), fc.integer({ min: 250_000, max: 2_500_000 }))
  const property = fc.property(
    fc.array(size, { maxLength: 4 }),
    fc.integer({ min: 999, max: 70_000 }),
    (sizes, step) => {
      const bodies = sizes.map((length) => randomBytes(length))
      const stream = Buffer.concat(bodies.flatMap((body) => [prefixOf(body.length), body]))

      const frames = []
      const reader = new FrameReader(2_500_000, (frame) => frames.push(frame))
      for (let at = 0; at < stream.length; at += step) reader.push(stream.subarray(at, at + step))
      stream.fill(0)

      expect(frames.map(({ buffer }) => buffer.byteLength)).toEqual(sizes)
      expect(frames.every((frame, at) => bodies[at].equals(frame))).toBe(true)
    },
  )
  fc.assert(property, { seed: 1, numRuns: 40 })
})

test('a length alone allocates little', () => {
  const readers = Array.from({ length: 16 }, () => new FrameReader(2 ** 30, () => {}))
  const before = process.memoryUsage().arrayBuffers
  for (const reader of readers) reader.push(Uint8Array.of(...prefixOf(2 ** 30), 1))
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(8 * 1024 * 1024)
})
