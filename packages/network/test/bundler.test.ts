import { broadcastCodec, decode, encode } from '@flexbft/core'
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'
import { laneLimitsOf } from '../src/limits.js'
import {
  Bundler,
  GENERATION_MS,
  LAZY_INTERVAL_MS,
  PROMPT_INTERVAL_MS,
  SPARE_INTERVAL_MS,
} from '../src/messages/bundler.js'
import { Messenger } from '../src/messages/messenger.js'
import { paceOf, reachedBy } from '../src/messages/topology.js'
import { bundleCodec, serviceCodec } from '../src/wire/formats.js'
import { fixture, vote } from './support/nodes.js'

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

const bytesOf = (height) => encode(broadcastCodec, vote(0, height))
const bundleOf = (...heights) => encode(bundleCodec, { serial: 0, messages: heights.map(bytesOf) })
const heightsIn = (bundle) =>
  decode(bundleCodec, bundle).messages.map((bytes) => decode(broadcastCodec, bytes).vote.block.height)
const accept = () => 'accept'

function start(prompt) {
  const published = []
  const bundler = new Bundler((_, bundle) => published.push(heightsIn(bundle)))
  bundler.setPace(prompt ? 'prompt' : 'lazy')
  return {
    bundler,
    published,
    add: (...heights) => heights.map((height) => bundler.add('votes', bytesOf(height))),
  }
}

test('prompt gossip leaves at the end of the turn, then once an interval', async () => {
  const { add, published } = start(true)
  add(1, 2)
  await Promise.resolve()
  expect(published).toEqual([[1, 2]])

  add(3, 4)
  await vi.advanceTimersByTimeAsync(PROMPT_INTERVAL_MS - 1)
  expect(published).toHaveLength(1)
  await vi.advanceTimersByTimeAsync(1)
  expect(published).toEqual([
    [1, 2],
    [3, 4],
  ])

  await vi.advanceTimersByTimeAsync(PROMPT_INTERVAL_MS)
  expect(vi.getTimerCount()).toBe(0)
})

test('lazy gossip waits, and leaves out what came by gossip meanwhile', async () => {
  const { add, bundler, published } = start(false)
  add(1, 2, 2)
  expect(bundler.receive('votes', bundleOf(1), accept)).toBe('forward')

  await vi.advanceTimersByTimeAsync(LAZY_INTERVAL_MS - 1)
  expect(published).toEqual([])
  await vi.advanceTimersByTimeAsync(1)
  expect(published).toEqual([[2]])
})

test('a repeated broadcast is gossiped again only after a while', async () => {
  const { add, published } = start(true)
  for (const waitMs of [100, 2 * GENERATION_MS, 100]) {
    add(1)
    await vi.advanceTimersByTimeAsync(waitMs)
  }
  expect(published).toEqual([[1], [1]])
})

test('old messages in a new bundle are not forwarded, even beside a new one', async () => {
  const { bundler, published } = start(true)
  const old = Array.from({ length: 100 }, (_, at) => at + 1)

  expect(bundler.receive('votes', bundleOf(...old), accept)).toBe('forward')
  expect(bundler.receive('votes', bundleOf(...old.toReversed()), accept)).toBe('drop')
  expect(bundler.receive('votes', bundleOf(...old, 500), accept)).toBe('drop')
  await Promise.resolve()
  expect(published).toEqual([[500]])
})

test('an ignored message can come again, and a checked one is not judged twice', () => {
  const { bundler } = start(false)
  expect(bundler.receive('votes', bundleOf(1), () => 'ignore')).toBe('drop')
  expect(bundler.receive('votes', bundleOf(1), accept)).toBe('forward')

  const judge = vi.fn()
  bundler.noteChecked('votes', bytesOf(2))
  expect(bundler.receive('votes', bundleOf(2), judge)).toBe('forward')
  expect(bundler.receive('blames', bundleOf(2), judge)).toEqual({ offence: 'a vote on the blames topic' })
  expect(judge).not.toHaveBeenCalled()
})

test('among validators that are all linked, only what did not come directly is forwarded', () => {
  const paceAmong = (...peers) =>
    paceOf(
      0,
      peers.map(([validator, ...validators]) => ({
        peer: { validator },
        neighbours: { validators, others: false },
      })),
    )
  expect(paceAmong([1, 0, 2], [2, 0, 1])).toBe('spare')
  expect(paceAmong([1, 0], [2, 0])).toBe('lazy')
  expect(paceAmong([1, 0, 2], [2, 0, 1], [2, 0, 1])).toBe('lazy')

  const { bundler } = start(false)
  bundler.setPace('spare')
  bundler.noteChecked('votes', bytesOf(1))
  expect(bundler.receive('votes', bundleOf(1), accept)).toBe('drop')
  expect(bundler.receive('votes', bundleOf(1, 2), accept)).toBe('forward')
})

test("a sender's links excuse the forwarding of its own messages, and of nobody else's", () => {
  const { bundler } = start(true)
  for (const height of [1, 2, 3]) bundler.noteChecked('votes', bytesOf(height), 0)

  expect(bundler.receive('votes', bundleOf(1), accept, 0)).toBe('echo')
  expect(bundler.receive('votes', bundleOf(2), accept, 1)).toBe('forward')
  expect(bundler.receive('votes', bundleOf(3, 4), accept, 0)).toBe('forward')
})

test('a sender is taken to reach the validators that it names, and not their twins', () => {
  const peers = [1, 2, 3, 3, 4, undefined].map((validator, at) => ({
    peer: { id: `peer${at}`, validator },
    neighbours: { validators: [2, 3, 4], tags: ['peer1', 'peer2', 'far-twin', 'peer5'], others: true },
  }))
  expect(reachedBy(peers[0], peers)).toEqual(['peer1', 'peer2'])
  expect(reachedBy(peers.at(-1), peers)).toEqual([])
})

describe('validator 0 of four', () => {
  // Each peer: its validator, the validators that it reaches, and whether it has other peers.
  test.each([
    [
      'lazily when all are linked',
      false,
      [
        [1, [0, 2, 3]],
        [2, [0, 1, 3]],
        [3, [0, 1, 2]],
      ],
    ],
    [
      'lazily when one is down',
      false,
      [
        [1, [0, 2]],
        [2, [0, 1]],
      ],
    ],
    ['promptly at the end of a line', true, [[1, [0, 2]]]],
    [
      'promptly for its own observer',
      true,
      [
        [1, [0]],
        [undefined, []],
      ],
    ],
    ["promptly for a peer's observer", true, [[1, [0], true]]],
  ])('gossips %s', async (_, prompt, peers) => {
    const ready = peers.map(([validator]) => ({
      id: `${validator}`,
      peer: { validator },
      neighbours: { validators: [] },
      send: () => true,
    }))
    const publish = vi.fn(async () => {})
    const messenger = new Messenger({ ready }, 0, laneLimitsOf(fixture.chain), publish, console)
    for (const [at, [, validators, others = false]] of peers.entries()) {
      messenger.onFrame(
        ready[at],
        'service',
        encode(serviceCodec, { type: 'neighbours', validators, tags: [], others }),
      )
    }

    messenger.broadcast(vote(0))
    await Promise.resolve()
    expect(publish).toHaveBeenCalledTimes(prompt ? 1 : 0)
    await vi.advanceTimersByTimeAsync(SPARE_INTERVAL_MS)
    expect(publish).toHaveBeenCalledTimes(1)
  })
})
