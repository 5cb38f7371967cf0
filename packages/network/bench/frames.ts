/** The CPU time that each reader spends on a frame. Run it with `npx tsx packages/network/bench/frames.ts`. */
import { FrameReader, prefixOf } from '../src/wire/frames.js'
import { readFrames } from '../src/wire/piped-frames.js'

const CHUNK_BYTES = 64 * 1024
const FRAME_BYTES_MAX = 8 * 1024 * 1024
const ROUNDS = 7

const CASES = [
  { name: 'a vote', frameBytes: 110, count: 20_000 },
  { name: '16 KiB of transactions', frameBytes: 16 * 1024, count: 5000 },
  { name: 'a block of 1 MiB', frameBytes: 1024 * 1024, count: 100 },
]

function byCallback(chunks: readonly Uint8Array[]): void {
  const reader = new FrameReader(FRAME_BYTES_MAX, () => {})
  for (const chunk of chunks) reader.push(chunk)
}

async function byPipeline(chunks: readonly Uint8Array[]): Promise<void> {
  async function* stream(): AsyncGenerator<Uint8Array> {
    yield* chunks
  }
  for await (const _ of readFrames(stream(), FRAME_BYTES_MAX));
}

async function cpuMicrosOf(task: () => unknown): Promise<number> {
  const start = process.cpuUsage()
  await task()
  const { user, system } = process.cpuUsage(start)
  return user + system
}

for (const { name, frameBytes, count } of CASES) {
  const framed = Buffer.concat([prefixOf(frameBytes), Buffer.alloc(frameBytes)])
  const pieces = Array.from({ length: Math.ceil(framed.length / CHUNK_BYTES) }, (_, at) =>
    framed.subarray(at * CHUNK_BYTES, (at + 1) * CHUNK_BYTES),
  )
  const chunks = Array.from({ length: count }, () => pieces).flat()

  const callback: number[] = []
  const pipeline: number[] = []
  for (let round = 0; round < ROUNDS; round++) {
    callback.push(await cpuMicrosOf(() => byCallback(chunks)))
    pipeline.push(await cpuMicrosOf(() => byPipeline(chunks)))
  }
  const best = (micros: number[]): string => `${(Math.min(...micros) / count).toFixed(1)} µs`
  console.log(`${name}: FrameReader ${best(callback)}, readFrames ${best(pipeline)}`)
}
