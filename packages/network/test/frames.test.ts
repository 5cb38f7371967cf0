import { randomBytes } from 'node:crypto'
import { DecodeError } from '@flexbft/core'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { FrameReader, prefixOf } from '../src/wire/frames.js'
import { readFrames } from '../src/wire/piped-frames.js'

function* cut(bytes, step) {
  for (let at = 0; at < bytes.length; at += step) yield bytes.subarray(at, at + step)
}

const framed = (bodies) => Buffer.concat(bodies.flatMap((body) => [prefixOf(body.length), body]))

/** Each adds to `frames` what it has read, before it asks for the next chunk. */
const READERS = {
  async FrameReader(chunks, frameBytesMax, frames) {
    const reader = new FrameReader(frameBytesMax, (frame) => frames.push(frame))
    for (const chunk of chunks) reader.push(chunk)
  },
  async readFrames(chunks, frameBytesMax, frames) {
    async function* stream() {
      yield* chunks
    }
    for await (const frame of readFrames(stream(), frameBytesMax)) frames.push(frame)
  },
}

describe.each(Object.entries(READERS))('%s', (_, read) => {
  test('frames of any size come out whole and own their memory, however the stream is cut', async () => {
    const size = fc.oneof(fc.nat(10), fc.nat(70_000), fc.integer({ min: 250_000, max: 2_500_000 }))
    const property = fc.asyncProperty(
      fc.array(size, { maxLength: 4 }),
      fc.integer({ min: 999, max: 70_000 }),
      async (sizes, step) => {
        const bodies = sizes.map((length) => randomBytes(length))
        const stream = framed(bodies)

        const frames = []
        await read(cut(stream, step), 2_500_000, frames)
        stream.fill(0)

        expect(frames.map(({ buffer }) => buffer.byteLength)).toEqual(sizes)
        expect(frames.every((frame, at) => bodies[at].equals(frame))).toBe(true)
      },
    )
    await fc.assert(property, { seed: 1, numRuns: 40 })
  })

  test.each([1, 3, 7])('a frame that comes %i bytes at a time is out with its last byte', async (step) => {
    const bodies = [0, 1, 5000, 0, 9].map((length) => randomBytes(length))
    const frames = []
    function* chunks() {
      for (const [at, body] of bodies.entries()) {
        yield* cut(framed([body]), step)
        expect(frames).toEqual(bodies.slice(0, at + 1))
      }
    }
    await read(chunks(), 5000, frames)
    expect(frames).toEqual(bodies)
  })

  test('a length over the limit is refused without waiting for its bytes', async () => {
    const frames = []
    const stream = Buffer.concat([framed([Buffer.alloc(100)]), prefixOf(101)])
    await expect(read(cut(stream, 1), 100, frames)).rejects.toThrow(DecodeError)
    expect(frames).toHaveLength(1)
  })
})

test('the pipeline keeps no view into a chunk, and little for a length alone', async () => {
  const packet = Buffer.alloc(65_536)
  const before = process.memoryUsage().arrayBuffers
  function* lengthAlone() {
    yield Uint8Array.of(...prefixOf(2 ** 30), 1)
    expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(8 * 1024 * 1024)
  }
  await expect(READERS.readFrames(lengthAlone(), 2 ** 30, [])).rejects.toThrow('Unexpected end of input')

  function* reused() {
    yield prefixOf(10_000)
    for (const fill of [1, 2]) yield packet.fill(fill).subarray(0, 5000)
  }
  const frames = []
  await READERS.readFrames(reused(), 10_000, frames)
  expect(frames).toEqual([Buffer.concat([Buffer.alloc(5000, 1), Buffer.alloc(5000, 2)])])
})

test('a length alone allocates little', () => {
  const readers = Array.from({ length: 16 }, () => new FrameReader(2 ** 30, () => {}))
  const before = process.memoryUsage().arrayBuffers
  for (const reader of readers) reader.push(Uint8Array.of(...prefixOf(2 ** 30), 1))
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(8 * 1024 * 1024)
})
