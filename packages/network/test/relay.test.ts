/** A broadcast's direct copy reaches every linked validator, or its sender learns why not. */
import { broadcastCodec, encode, FORMAT_LIMITS, UINT_MAX } from '@flexbft/core'
import { expect, onTestFinished, test } from 'vitest'
import { LIMITS } from '../src/limits.js'
import { startMockPeer } from './support/mock-peer.js'
import { fixture, startLine, until, vote } from './support/nodes.js'

const hash = 'ab'.repeat(32)
const signed = { signer: FORMAT_LIMITS.validators - 1, signature: '11'.repeat(64) }
const block = { view: UINT_MAX, height: UINT_MAX, hash }
const fromEach = (fields = {}) =>
  Array.from({ length: FORMAT_LIMITS.validators }, () => ({ ...fields, ...signed }))

const numbers = ['epoch', 'view', 'height', 'parentView', 'timeMs', 'txCount'].map((name) => [name, UINT_MAX])
const signedHeader = {
  header: { ...fixture.chain.genesisHeader, ...Object.fromEntries(numbers) },
  signature: signed.signature,
}
const proposal = { ...signedHeader, parentVotes: fromEach(), statuses: fromEach({ lock: block }) }
const certificate = { block, votes: fromEach() }
const report = {
  timeMs: UINT_MAX,
  challenge: hash,
  answers: fromEach({ challenge: hash, vote: { block, ...signed }, finalVote: { block, ...signed } }),
  evidence: {
    lock: certificate,
    entry: { view: UINT_MAX, blames: fromEach({ cause: 'timeout' }) },
    proposal,
    equivocation: { first: signedHeader, second: signedHeader },
  },
  ...signed,
}

test('the largest proposal, certificate and report of 512 validators each cross in a frame', async () => {
  const [a, b] = await startLine({ index: 0 }, { index: 1 })
  b.judge = () => 'ignore'

  for (const message of [
    { type: 'proposal', proposal },
    { type: 'certificate', certificate },
    { type: 'report', report },
  ]) {
    expect(encode(broadcastCodec, message).length).toBeLessThanOrEqual(LIMITS.broadcastBytesMax)
    expect(a.network.broadcast(message)).toBeUndefined()
    await until(() => b.received.some((received) => received.message.type === message.type))
  }
  expect([...a.warnings(), ...b.warnings()]).toEqual([])
})

test('a broadcast over the size of a frame is reported, unless no validator was owed it', async () => {
  const [a, b] = await startLine({ index: 0 }, { index: 1 })
  // No message that the formats allow is over the real limit.
  a.network.limits.control.frameBytesMax = 1024

  expect(a.network.broadcast({ type: 'proposal', proposal })).toMatch(
    /^a proposal of \d+ bytes is too large$/,
  )
  expect(a.network.broadcast({ type: 'proposal', proposal }, b.id)).toBeUndefined()
  expect(a.knows(b)).toBe(true)
})

test('a validator that does not read fails one broadcast and is hung up on, and the others miss nothing', async () => {
  const [a, reader] = await startLine({ index: 0 }, { index: 1 })
  reader.judge = () => 'ignore'
  const mock = await startMockPeer(fixture.chain.genesisHash)
  onTestFinished(() => mock.stop())
  const { lanes } = await mock.join(a.address, {
    validatorProof: fixture.signAs(2, { type: 'link', peerId: mock.id }),
  })
  await until(() => a.knows(mock))
  lanes.control.pause()

  let failure: string | undefined
  let sent = 0
  while (failure === undefined && a.knows(mock)) {
    failure = a.network.broadcast({ type: 'report', report })
    sent++
    await a.network.request(reader.id, { type: 'repair' })
  }

  expect(failure).toBe('the backlog to validator 2 is full')
  expect(a.logs).toContainEqual(
    expect.objectContaining({ peer: mock.id, reason: 'its control backlog is full' }),
  )
  expect(a.peerIds()).toEqual([reader.id])
  expect(a.network.broadcast(vote(0))).toBeUndefined()
  await until(() => reader.heard(vote(0)).length > 0)
  expect(reader.received.filter(({ message }) => message.type === 'report').length).toBeGreaterThanOrEqual(
    sent,
  )
})

test('an honest validator whose backlog filled is connected again, and both engines are told', async () => {
  const [a, b] = await startLine({ index: 0 }, { index: 1 })
  b.judge = () => 'ignore'

  // Nothing is written before the turn ends.
  const results = Array.from({ length: 32 }, () => a.network.broadcast({ type: 'report', report }))
  expect(results.filter((result) => result !== undefined)).toEqual(['the backlog to validator 1 is full'])
  await until(() => a.connects.length === 2 && b.connects.length === 2)
})
