/** Every decoder of outside bytes. A codec that core or the network's formats export is picked up by its name. */
import assert from 'node:assert/strict'
import { decodeTransfer } from '../../../app/src/apps/transfer.js'
import { parseAddress } from '../../../network/src/address.js'
import { peerIdOfSeed } from '../../../network/src/identity.js'
import * as formats from '../../../network/src/wire/formats.js'
import { FrameReader, prefixOf } from '../../../network/src/wire/frames.js'
import { formatCursor, parseCursor } from '../../../node/src/api/subscriptions/cursor.js'
import { chainBoundsCodec, prunedBlockCodec, storedBlockCodec } from '../../../storage/src/blocks/schema.js'
import { decodeInline, encodeInline } from '../../../storage/src/disk/level-value.js'
import { recordAt } from '../../../storage/src/disk/value-log.js'
import * as core from '../../src/index.js'
import { mutate, mutateText, sampleOf } from './fuzzer.js'
import { testChain } from './keys.js'

const { chain, verifier } = testChain()
/** Believes every signature, so that the checks behind the signatures are reached too. */
const gullible = new core.Verifier(chain, () => true)

const REFUSED = Symbol('refused')

function attempt(parse, isRefusal) {
  try {
    return parse()
  } catch (error) {
    if (isRefusal(error)) return REFUSED
    throw error
  }
}

const isDecodeError = (error) => error instanceof core.DecodeError

function mutated(value, random, change) {
  let result = value
  for (let count = random.below(3); count > 0; count--) result = change(result, random)
  return result
}

export function codecTarget(name, codec, inspect = (_value) => {}) {
  return {
    name,
    input: (random) => mutated(sampleOf(codec, random), random, mutate),
    check(bytes) {
      const value = attempt(() => core.decode(codec, bytes), isDecodeError)
      if (value === REFUSED) return false
      assert(Buffer.from(bytes).equals(core.encode(codec, value)), 'the value has another encoding')
      inspect(value)
      return true
    },
  }
}

const codecs = Object.entries({ ...core, ...formats, chainBoundsCodec, storedBlockCodec, prunedBlockCodec })
  .filter(([name]) => name.endsWith('Codec'))
  .map(([name, codec]) => codecTarget(name, codec))

const faults = codecTarget('messageFault', core.broadcastCodec, (message) => {
  assert(['string', 'undefined'].includes(typeof core.messageFault(gullible, message)))
  const fault = core.messageFault(verifier, message)
  assert(fault !== undefined || message.type === 'interest', 'a message that nobody signed is valid')
})

const FRAME_BYTES_MAX = 64

const frames = {
  name: 'frames',
  input(random) {
    const bodies = Array.from({ length: random.below(6) }, () =>
      random.bytes(random.below(FRAME_BYTES_MAX + 2)),
    )
    return mutated(Buffer.concat(bodies.flatMap((body) => [prefixOf(body.length), body])), random, mutate)
  },
  check(bytes) {
    const read = (step) => {
      const parts = []
      const reader = new FrameReader(FRAME_BYTES_MAX, (frame) => parts.push(prefixOf(frame.length), frame))
      const result = attempt(() => {
        for (let at = 0; at < bytes.length; at += step) reader.push(bytes.subarray(at, at + step))
      }, isDecodeError)
      return { refused: result === REFUSED, consumed: Buffer.concat(parts) }
    }

    const whole = read(bytes.length)
    assert(
      whole.consumed.equals(bytes.subarray(0, whole.consumed.length)),
      'the frames differ from the stream',
    )
    assert(
      whole.refused || bytes.length - whole.consumed.length < 4 + FRAME_BYTES_MAX,
      'a frame was held back',
    )
    for (const step of [1, 7]) assert.deepEqual(read(step), whole)
    return !whole.refused
  },
}

/** `parse` gives `REFUSED` or a value, which must survive being written out and parsed again. */
function textTarget(name, examples, parse, format) {
  return {
    name,
    input: (random) => mutated(random.pick(examples), random, mutateText),
    check(text) {
      const value = parse(text)
      if (value !== REFUSED) assert.deepEqual(parse(format(value)), value)
      return value !== REFUSED
    },
  }
}

const durations = textTarget(
  'parseDurationMs',
  ['200ms', '1.5s', '500 ms', '10min', '2h', '7d'],
  (text) => core.parseDurationMs(text) ?? REFUSED,
  core.formatDuration,
)

const rules = textTarget(
  'parseRule',
  ['quorum:3', 'quorum:qr', 'quorum: 90.5%', 'final:n', 'sync:200ms'],
  (text) =>
    attempt(
      () => core.parseRule(text, chain),
      (error) => error instanceof core.RuleError,
    ),
  core.formatRule,
)

const addresses = textTarget(
  'parseAddress',
  ['/ip4/127.0.0.1', '/ip6/::1', '/dns/localhost'].map(
    (host) => `${host}/tcp/7701/p2p/${peerIdOfSeed(new Uint8Array(32))}`,
  ),
  (text) => {
    const address = parseAddress(text, 'peer')
    return typeof address === 'string' ? REFUSED : address
  },
  ({ family, host, port, peerId }) => `/${family}/${host}/tcp/${port}/p2p/${peerId}`,
)

const cursors = textTarget(
  'parseCursor',
  [`12:${'ab'.repeat(32)}`],
  (text) =>
    attempt(
      () => parseCursor(text),
      (error) => error.message.startsWith('Last-Event-ID: '),
    ),
  formatCursor,
)

const transfers = {
  name: 'decodeTransfer',
  input: (random) =>
    mutated(
      Buffer.concat([Uint8Array.of(1), random.bytes(80), new Uint8Array(8), random.bytes(70, 128)]),
      random,
      mutate,
    ),
  // Whatever the app throws is a refusal, but one of Node's own, such as a read out of range, explains nothing.
  check: (bytes) =>
    attempt(
      () => decodeTransfer(bytes),
      (error) => !/^ERR_(OUT_OF_RANGE|BUFFER)/.test(error.code),
    ) !== REFUSED,
}

const ODD_JSON = [
  ...[
    'null',
    'true',
    '0',
    '-0',
    '-1',
    '3',
    '1.5',
    '1e400',
    '9007199254740993',
    '""',
    '[]',
    '{}',
    '{"__proto__":1}',
  ],
  `${'['.repeat(5000)}${']'.repeat(5000)}`,
]
const genesisText = JSON.stringify(
  testChain({ powers: [1], app: { name: 'kv', state: { a: 1 } } }).chain.genesis,
)
const genesisValues = [...genesisText.matchAll(/(?<=:)("[^"]*"|\d+|\{"a":1\})(?=[,}])/g)]

const parseGenesis = (json) =>
  attempt(
    () => core.parseGenesis(json),
    (error) => error.message.startsWith('invalid genesis: '),
  )

const genesis = {
  name: 'parseGenesis',
  input(random) {
    const { index, 0: old } = random.pick(genesisValues)
    const value =
      random.below(2) === 0
        ? random.pick(ODD_JSON)
        : JSON.stringify(mutateText(old.replaceAll('"', ''), random))
    return genesisText.slice(0, index) + value + genesisText.slice(index + old.length)
  },
  check(text) {
    const parsed = parseGenesis(JSON.parse(text))
    if (parsed === REFUSED) return false
    const again = parseGenesis(JSON.parse(JSON.stringify(parsed)))
    assert.equal(new core.Chain(again).genesisHash, new core.Chain(parsed).genesisHash)
    return true
  },
}

/** What comes off the disk passes a checksum before any other decoder sees it. */
const STORED = Buffer.from('a stored value')
const cells = {
  name: 'stored cells',
  input: (random) => mutated(Uint8Array.from(encodeInline('key', STORED)), random, mutate),
  check(bytes) {
    assert.equal(recordAt(Buffer.from(bytes), 0), undefined, 'a cell passed for a logged record')
    const value = decodeInline('key', bytes)
    assert(value === undefined || STORED.equals(value), 'a changed value passed its checksum')
    return value !== undefined
  },
}

export const TARGETS = [
  ...codecs,
  cells,
  faults,
  frames,
  durations,
  rules,
  addresses,
  cursors,
  transfers,
  genesis,
]
