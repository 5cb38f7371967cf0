/** Seeded inputs for decoders, and the checks that hold for all of them. */
import { getHeapStatistics } from 'node:v8'
import { canonicalJson, DecodeError, UINT_MAX, Writer } from '../../src/index.js'
import { testChain } from './keys.js'

const CPU_MS_MAX = 2000
const ALLOCATION_BYTES_MAX = 64 * 1024 * 1024
const EDGES = [127, 128, 255, 256, 512, 4096, 65_536, 2 ** 31 - 1, 2 ** 31, 2 ** 32, UINT_MAX - 1, UINT_MAX]

/** No run of random bytes is one. */
const HANDOVER = Buffer.from(canonicalJson(testChain().chain.firstEpoch.handover))

/** xorshift32 */
export class Random {
  constructor(seed) {
    this.state = Math.imul(seed + 1, 0x9e3779b1) || 1
  }

  below(bound) {
    this.state ^= this.state << 13
    this.state ^= this.state >>> 17
    this.state ^= this.state << 5
    return Math.floor(((this.state >>> 0) / 2 ** 32) * bound)
  }

  pick(items) {
    return items[this.below(items.length)]
  }

  bytes(count, bound = 256) {
    return Uint8Array.from({ length: count }, () => this.below(bound))
  }
}

/** Mostly small, since it may be a count, and smaller still once the value has grown. */
function inventInteger(random, position) {
  if (position > 100) return random.below(2)
  if (random.below(12) === 0) return random.pick(EDGES.filter((edge) => edge > 65_536))
  return random.below(random.pick([2, 5, 16]))
}

/**
 * The encoding of a random value of any codec. The codec reads from a reader that invents its answers; an
 * answer that the codec refuses is replaced, and the earlier ones are replayed.
 */
export function sampleOf(codec, random) {
  const answers = []
  for (;;) {
    let position = 0
    const answer = (invent) => {
      answers[position] ??= invent()
      return answers[position++]
    }
    const reader = {
      uint: () => answer(() => inventInteger(random, position)),
      raw(count) {
        if (count > 4096) throw new DecodeError('too long to invent')
        return answer(() => random.bytes(count, random.pick([1, 128])))
      },
      skip: (byte) => answer(() => Uint8Array.from(random.below(2) ? [byte] : [])).length > 0,
      hex: (count) => Buffer.from(reader.raw(count)).toString('hex'),
    }

    try {
      codec.read(reader)
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error
      answers.length = position - 1
      if (error.message.startsWith('a handover')) answers.splice(-1, 1, HANDOVER.length, HANDOVER)
      continue
    }
    const writer = new Writer()
    for (const item of answers) typeof item === 'number' ? writer.uint(item) : writer.raw(item)
    return writer.take()
  }
}

export function mutate(bytes, random) {
  const at = random.below(bytes.length + 1)
  const splice = (removed, added) =>
    Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)])
  const edge = new Writer()
  edge.uint(random.pick(EDGES))

  return random.pick([
    () => splice(1, Uint8Array.of((bytes[at] ?? 0) ^ (1 << random.below(8)))),
    () => splice(1, edge.take()),
    () => splice(1, Uint8Array.of(0x80 | (bytes[at] ?? 0), 0)),
    () => splice(0, random.bytes(1 + random.below(8))),
    () => splice(1 + random.below(8), new Uint8Array()),
    () => splice(0, bytes.subarray(random.below(bytes.length))),
    () => splice(0, new Uint8Array(random.below(32)).fill(0xff)),
    () => bytes.subarray(0, at),
    () => random.bytes(random.below(64)),
  ])()
}

const TOKENS = [
  '',
  '0',
  '-1',
  '.',
  '1e9',
  '%',
  ':',
  '/',
  ' ',
  '\0',
  '\n',
  'é',
  '\ud800',
  '٣',
  '9'.repeat(400),
]

export function mutateText(text, random) {
  const at = random.below(text.length + 1)
  const added = random.below(40) === 0 ? random.pick(TOKENS).repeat(2000) : random.pick(TOKENS)
  return text.slice(0, at) + added + text.slice(at + random.below(3))
}

function usedBytes() {
  const { used_heap_size, external_memory } = getHeapStatistics()
  return used_heap_size + external_memory
}

/**
 * A target makes an input and checks it. The check returns whether the input was accepted, and throws on
 * anything but a proper refusal. Returns how many inputs were accepted.
 */
export function fuzz({ name, input, check }, seed, runs) {
  const random = new Random(seed)
  let acceptedCount = 0

  for (let run = 0; run < runs; run++) {
    const value = input(random)
    const bytesBefore = usedBytes()
    const cpuBefore = process.cpuUsage()
    try {
      if (check(value)) acceptedCount++
      const { user, system } = process.cpuUsage(cpuBefore)
      if (user + system > CPU_MS_MAX * 1000) throw new Error('it took too long')
      if (usedBytes() - bytesBefore > ALLOCATION_BYTES_MAX) throw new Error('it allocated too much')
    } catch (cause) {
      const shown = value instanceof Uint8Array ? Buffer.from(value).toString('hex') : JSON.stringify(value)
      throw new Error(`${name}, seed ${seed}, run ${run}: ${cause.message}; input ${shown.slice(0, 600)}`, {
        cause,
      })
    }
  }
  return acceptedCount
}
