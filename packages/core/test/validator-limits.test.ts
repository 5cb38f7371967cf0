/** What a validator does at each of its limits, which are made small here. */
import { describe, expect, test } from 'vitest'
import { durationStep, messageFault } from '../src/index.js'
import { rig } from './support/rig.js'

const limits = { recentHeights: 4, lateVoteStride: 8, sightingsMax: 16, candidatesMax: 12 }
const heightsOf = (it, type) =>
  it.sentOf(type).map((message) => (message.vote ?? message.attestation).block.height)
const proposalOf = ({ proposal }) => ({ type: 'proposal', proposal })
const certificateOf = (it, block) => ({
  type: 'certificate',
  certificate: { block: it.idOf(block), votes: it.votesFor(block) },
})

function watched(count) {
  const it = rig({ limits })
  it.receive({ type: 'interest', durationMs: 400, timeMs: 0 })
  return { it, chain: it.branch(it.root, count) }
}

describe('a rival far below the highest block', () => {
  test.each([
    ['header', (_, rival) => proposalOf(rival)],
    ['certificate', certificateOf],
  ])('is judged against the checked chain when it comes as a %s', (_, messageOf) => {
    const { it, chain } = watched(30)
    it.deliver(...chain)
    expect(it.validator.cares(messageOf(it, chain[5]))).toBe(false)

    it.receive(messageOf(it, it.block(chain[4])))
    it.wait(1000)
    expect(it.blames()).toEqual(['1 equivocation'])
    expect(heightsOf(it, 'attestation')).toEqual([])
  })

  test('is kept while the blocks are unchecked, and judged when they come', () => {
    const { it, chain } = watched(14)
    it.show(...chain.slice(8), it.block(chain[2]))
    it.wait(1000)
    expect(heightsOf(it, 'attestation')).toEqual([])
    it.deliver(...chain)
    expect(it.blames()).toEqual(['1 equivocation'])
    expect(Math.max(...heightsOf(it, 'vote'))).toBeLessThan(4)
  })

  test('still convicts a second first block that comes after it has been dropped', () => {
    const it = rig({ limits })
    const old = it.branch(it.root, 40)
    const opener = it.block(old[0], { view: 2 })
    it.show(...it.branch(opener, 30))
    it.show(it.block(old[39], { view: 2 }))
    expect(it.blames()).toEqual(['2 equivocation'])
  })
})

describe('sightings that cannot be judged', () => {
  test('past the limit stop every window, and no block that low is ever voted for or attested', () => {
    const { it, chain } = watched(40)
    it.show(...chain)
    it.wait(1000)
    expect(heightsOf(it, 'attestation')).toEqual([])

    it.deliver(...chain)
    it.receive({ type: 'interest', durationMs: 400, timeMs: 1 })
    it.wait(100)
    expect(Math.min(...heightsOf(it, 'vote'))).toBeGreaterThan(40 - limits.sightingsMax)
    expect(heightsOf(it, 'attestation')).toEqual([39])
  })

  test('at a pruned height cost the windows up to there, and no later one', () => {
    const { it, chain } = watched(20)
    it.deliver(...chain.slice(0, 6))
    it.wait(300)
    it.deliver(...chain.slice(6))
    it.prune(...chain.slice(0, 8))
    it.show(it.block(chain[5]))
    it.wait(200)
    expect(heightsOf(it, 'attestation')).toEqual([])
    it.wait(300)
    expect(heightsOf(it, 'attestation')).toEqual([19])
    expect(it.blames()).toEqual([])
  })
})

test('a header is needed once, however it is signed', () => {
  const { it, chain } = watched(2)
  const message = proposalOf(chain[0])
  expect(it.validator.needs(message)).toBe(true)
  it.receive(message)
  expect(it.validator.cares(proposalOf({ proposal: { ...chain[0].proposal, signature: '00' } }))).toBe(false)
})

test('a validator whose clock holds it back votes for pairs of blocks, however far the chain runs ahead', () => {
  const it = rig({ limits })
  const chain = [it.block(it.root, { aheadMs: 5500 })]
  chain.push(...it.branch(chain[0], 99))
  it.deliver(...chain)
  it.wait(700)
  expect(heightsOf(it, 'vote').slice(0, 5)).toEqual([1, 8, 9, 16, 17])
  expect(heightsOf(it, 'vote').length).toBeLessThanOrEqual(limits.candidatesMax)
})

test('a block that came with a snapshot gets no vote and no final vote', () => {
  const it = rig()
  const chain = it.branch(it.root, 3)
  it.restart({ trustedHeight: 2 })
  it.deliver(...chain)
  for (const block of chain.slice(1)) {
    it.step({ type: 'committed', block: it.idOf(block) })
    it.wait(300)
  }
  expect([heightsOf(it, 'vote'), heightsOf(it, 'final')].map((heights) => [...new Set(heights)])).toEqual([
    [3],
    [3],
  ])
})

test('a step is its own step, serves every duration that comes to it, and is a valid interest', () => {
  const { verifier } = rig()
  const steps = new Set()
  for (let durationMs = 0; durationMs <= 172_800_000; durationMs = Math.ceil(durationMs * 1.01 + 1)) {
    const stepMs = durationStep(durationMs)
    steps.add(stepMs)
    expect(stepMs).toBeGreaterThanOrEqual(durationMs)
    expect(stepMs).toBeLessThanOrEqual(1.25 * durationMs + 1)
    expect(durationStep(stepMs)).toBe(stepMs)
    expect(messageFault(verifier, { type: 'interest', durationMs: stepMs, timeMs: 0 })).toBeUndefined()
  }
  expect(steps.size).toBeLessThan(100)
})

describe('the pause in signing', () => {
  test('does not begin when another validator repeats this one’s challenge', () => {
    const it = rig()
    it.receive(it.report(1, { challenge: it.challenge() }))
    it.wait(600)
    expect(it.validator.signing).toBe('active')
  })

  test('is not ended by answers that were given to another validator', () => {
    const it = rig()
    const block = it.idOf(it.block(it.root))
    it.restart({ answered: false })
    it.answer({ block, ...it.signAs(1, { type: 'vote', block }) }, [2, 3])
    expect(it.validator.signing).toBe('waiting')
  })

  test('is not prolonged by replaying a second process’s answer', () => {
    const it = rig()
    const answer = it.report(0, { answers: [{ challenge: it.challenge(), vote: null, finalVote: null }] })
    for (let waitedMs = 0; waitedMs < 5500; waitedMs += 100) {
      it.receive(answer)
      if (waitedMs < 5000) expect(it.validator.signing).toBe('guarded')
      it.wait(100)
      it.answer()
    }
    expect(it.validator.signing).toBe('active')
  })

  test('ends though every answer takes longer than a second', () => {
    const it = rig()
    it.answer(null, [0])
    for (let round = 0; round < 10; round++) {
      it.wait(1400)
      it.answer()
    }
    expect(it.validator.signing).toBe('active')
  })
})

test('a challenge of the first release, which names no asker, is answered', () => {
  const it = rig()
  const challenge = 'ab'.repeat(32)
  it.receive(it.report(1, { challenge }))
  it.wait(100)
  expect(it.sentOf('report').at(-1).report.answers).toMatchObject([{ challenge }])
})
