import { broadcastCodec, decode, encode } from '@flexbft/core'
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'
import { laneLimitsOf } from '../src/limits.js'
import {
  Bundler,
  GENERATION_MS,
  LAZY_INTERVAL_MS,
  PROMPT_INTERVAL_MS,
  REDUNDANT_INTERVAL_MS,
} from '../src/messages/bundler.js'
import { Messenger } from '../src/messages/messenger.js'
import { NO_NEIGHBOURS, topologyOf, UNKNOWN_TOPOLOGY } from '../src/messages/topology.js'
import { bundleCodec, serviceCodec } from '../src/wire/formats.js'
import { fixture, vote } from './support/nodes.js'

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

const bytesOf = (height) => encode(broadcastCodec, vote(0, height))
const bundleOf = (...heights) => encode(bundleCodec, { serial: 0, messages: heights.map(bytesOf) })
const heightsIn = (bundle) =>
  decode(bundleCodec, bundle).messages.map((bytes) => decode(broadcastCodec, bytes).vote.block.height)
const accept = () => 'accept'
const OBSERVER = { peer: { id: 'observer' }, neighbours: NO_NEIGHBOURS }
const FORWARD = { type: 'forward', except: [] }
const DROP = { type: 'drop' }

function start(prompt) {
  const published = []
  const bundler = new Bundler((_, bundle) => published.push(heightsIn(bundle)))
  bundler.setTopology({ ...UNKNOWN_TOPOLOGY, pace: prompt ? 'prompt' : 'lazy' })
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
  expect(bundler.receive('votes', bundleOf(1), OBSERVER, accept)).toEqual(FORWARD)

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

  expect(bundler.receive('votes', bundleOf(...old), OBSERVER, accept)).toEqual(FORWARD)
  expect(bundler.receive('votes', bundleOf(...old.toReversed()), OBSERVER, accept)).toEqual(DROP)
  expect(bundler.receive('votes', bundleOf(...old, 500), OBSERVER, accept)).toEqual(DROP)
  await Promise.resolve()
  expect(published).toEqual([[500]])
})

test('an ignored message can come again, and a checked one is not judged twice', () => {
  const { bundler } = start(false)
  expect(bundler.receive('votes', bundleOf(1), OBSERVER, () => 'ignore')).toEqual(DROP)
  expect(bundler.receive('votes', bundleOf(1), OBSERVER, accept)).toEqual(FORWARD)

  const judge = vi.fn()
  bundler.noteDirect(vote(0, 2), bytesOf(2))
  expect(bundler.receive('votes', bundleOf(2), OBSERVER, judge)).toEqual(FORWARD)
  expect(bundler.receive('blames', bundleOf(2), OBSERVER, judge)).toEqual({
    type: 'offence',
    reason: 'a vote on the blames topic',
  })
  expect(judge).not.toHaveBeenCalled()
})

test('among validators that are all linked, only what did not come directly is forwarded', () => {
  const among = (...peers) =>
    topologyOf(
      0,
      peers.map(([validator, ...validators]) => ({
        peer: { validator },
        neighbours: { validators, others: false },
      })),
    )
  expect(among([1, 0, 2], [2, 0, 1]).pace).toBe('redundant')
  expect(among([1, 0], [2, 0]).pace).toBe('lazy')
  expect(among([1, 0, 2], [2, 0, 1], [2, 0, 1]).pace).toBe('lazy')

  const { bundler } = start(false)
  bundler.setTopology(among([1, 0, 2], [2, 0, 1]))
  bundler.noteDirect(vote(0, 1), bytesOf(1))
  expect(bundler.receive('votes', bundleOf(1), OBSERVER, accept)).toEqual(DROP)
  expect(bundler.receive('votes', bundleOf(1, 2), OBSERVER, accept)).toEqual(FORWARD)
})

test("a sender's links excuse the forwarding of its own messages, and of nobody else's", () => {
  const { bundler } = start(true)
  const [signer, other] = [0, 1].map((validator) => ({
    peer: { id: `peer${validator}`, validator },
    neighbours: { validators: [1 - validator], tags: [`peer${1 - validator}`], others: false },
  }))
  bundler.setTopology(topologyOf(2, [signer, other, OBSERVER]))
  for (const height of [1, 2, 3]) bundler.noteDirect(vote(0, height), bytesOf(height))

  expect(bundler.receive('votes', bundleOf(1), signer, accept)).toEqual({ ...FORWARD, except: ['peer1'] })
  expect(bundler.receive('votes', bundleOf(2), other, accept)).toEqual(FORWARD)
  expect(bundler.receive('votes', bundleOf(3, 4), signer, accept)).toEqual(FORWARD)
})

test('a sender is taken to reach the validators that it names, and not their twins', () => {
  const peers = [1, 2, 3, 3, 4, undefined].map((validator, at) => ({
    peer: { id: `peer${at}`, validator },
    neighbours: { validators: [2, 3, 4], tags: ['peer1', 'peer2', 'far-twin', 'peer5'], others: true },
  }))
  const reachedBy = (sender, privatePeers) =>
    topologyOf(0, peers, privatePeers).reachedDirectly(sender, ['everyone'])
  expect(reachedBy(peers[0])).toEqual(['peer1', 'peer2'])
  expect(reachedBy(peers[0], new Set(['peer1']))).toEqual(['peer2'])
  expect(reachedBy(peers.at(-1))).toEqual([])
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
      validatorNumber: validator,
      isValidator: validator !== undefined,
      neighbours: { validators: [] },
      send: () => true,
    }))
    const publish = vi.fn(async () => {})
    const messenger = new Messenger(
      { ready, policy: { privatePeers: new Set() }, membership: { numberOf: () => 0 } },
      'own key',
      () => laneLimitsOf(fixture.chain),
      publish,
      console,
    )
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
    await vi.advanceTimersByTimeAsync(REDUNDANT_INTERVAL_MS)
    expect(publish).toHaveBeenCalledTimes(1)
  })
})
