/** Executions that must come out right, on safety. The broken variants are run against this file. */
import { compareRank, idOf, ProofError, parentOf, verifyCommit } from '@flexbft/core'
import { expect, test } from 'vitest'
import { tampering } from '../src/adversaries/behaviours.js'
import { Split } from '../src/adversaries/split.js'
import { LOST } from '../src/world/links.js'
import {
  A,
  anyConflict,
  assumptionHolds,
  B,
  C,
  commitsAgain,
  D,
  PATIENT,
  puppetScene,
  reach,
  scene,
  sent,
  valueAt,
  votersOf,
} from './support/scenes.js'

const twoTwins = { corrupt: [A, B], twins: [A, B], gossip: false }

test('1: A and B build one fork with C and one with D: quorum:3 conflicts, quorum:4 waits and recovers', async () => {
  const { world, c, d } = scene(twoTwins)
  const split = new Split(world, [c])
  const bold = [c, d].map((node) => world.watch(node, 'quorum:3'))
  const strict = [c, d].map((node) => world.watch(node, 'quorum:4'))

  await split.begin()
  await reach(world, () => anyConflict(bold))
  await split.overtake(1000)
  expect(strict.map((client) => client.height)).toEqual([0, 0])
  expect([c, d].map((node) => valueAt(node, 'side'))).toEqual(['one', 'two'])

  split.meet()
  await commitsAgain(world, [...strict, ...bold])
  expect(bold.map((client) => client.reverts)).toEqual([1, 0])
  expect(valueAt(c, 'lead')).toBe('two')
  expect(anyConflict(strict)).toBe(false)
  expect(c.api.evidence().map(({ evidence }) => evidence.type)).toContain('double-proposal')
  expect(world.check()).toEqual([])
})

test.each([0, 40, 80])(
  '2: as 1, but C and D hear each other within 100 ms: sync:100ms never conflicts (second fork %i ms later)',
  async (laterMs) => {
    const { world, c, d, forger, show, relent, genesis } = await puppetScene(
      { corrupt: [A, B], timing: PATIENT },
      100,
    )
    const clients = [c, d].map((node) => world.watch(node, 'sync:100ms'))
    await world.run(5)

    const first = await show(1, genesis, [c])
    await show(1, first, [c])
    await world.run(Math.max(0, laterMs - 10))
    const rival = await show(1, genesis, [d])
    const higher = await show(1, await show(1, rival, [d]), [d])
    forger.sendVotes(higher, [d])
    forger.sendAttestations(first, 1000, [c])
    forger.sendAttestations(rival, 1000, [d])
    await world.run(400)
    expect(votersOf(world, higher)).toEqual([D])

    relent()
    await commitsAgain(world, clients)
    expect(assumptionHolds(world, 'sync:100ms')).toBe(true)
    expect(anyConflict(clients)).toBe(false)
    expect(world.check()).toEqual([])
  },
)

test('3: as 1, with just under 1 s between C and D: sync:100ms can conflict, sync:1s never does', async () => {
  const { world, c, d } = scene(twoTwins)
  const split = new Split(world, [c], 999)
  const hasty = [c, d].map((node) => world.watch(node, 'sync:100ms'))
  const patient = [c, d].map((node) => world.watch(node, 'sync:1s'))

  await split.begin()
  await reach(world, () => anyConflict(hasty))
  await world.run(3000)
  await split.overtake(1000)
  split.meet()
  await commitsAgain(world, patient, 30_000)

  expect(assumptionHolds(world, 'sync:1s')).toBe(true)
  expect(anyConflict(patient)).toBe(false)
  expect(world.check()).toEqual([])
})

/** Two blocks are certified in view 1, which then times out. A leads view 2 as well. */
async function secondView() {
  const parts = await puppetScene({ corrupt: [A], leaders: [A, A] })
  const { world, forger, show, genesis } = parts
  const first = await show(1, genesis, world.honest)
  const second = await show(1, first, world.honest)
  await reach(world, () => world.honest.every((node) => node.view === 2))
  await world.run(10)

  const votersFor = async (parent, statuses) => {
    const block = forger.sendBlock({ ...forger.propose(2, parent), statuses }, world.honest)
    await world.run(10)
    return votersOf(world, block)
  }
  return { ...parts, second, votersFor }
}

test('6: a status set from an earlier view, or one that counts a signer twice, gets no vote', async () => {
  const { world, forger, genesis, second, votersFor } = await secondView()
  const [own, other] = forger.lowestStatusSet(2)

  expect(await votersFor(genesis, forger.lowestStatusSet(1))).toEqual([])
  expect(await votersFor(genesis, [own, own, own])).toEqual([])
  expect(await votersFor(second, [own, other, other])).toEqual([])
  expect(await votersFor(second, forger.lowestStatusSet(2))).toEqual([B, C, D])
  expect(world.check()).toEqual([])
})

test('a block below a lock in its own status set gets no vote', async () => {
  const { world, forger, genesis, votersFor } = await secondView()

  expect(await votersFor(genesis, forger.lowestStatusSet(2))).toEqual([])
  expect(world.check()).toEqual([])
})

test('7: height 5 on one fork and height 6 on another: nobody votes for both, and the leader is blamed', async () => {
  const { world, b, c, d, show, genesis } = await puppetScene({ corrupt: [A], timing: PATIENT }, 100)
  let fourth = genesis
  while (fourth.height < 4) fourth = await show(1, fourth, world.honest)

  const fifth = await show(1, fourth, [b])
  const sixth = await show(1, await show(1, fourth, [c, d]), world.honest)
  await reach(world, () => world.honest.every((node) => node.view === 2), 1000)

  expect(votersOf(world, fifth)).toEqual([B])
  expect(votersOf(world, sixth)).toEqual([C, D])
  for (const validator of [B, C, D]) expect(sent(world, validator, 'blame')[0].cause).toBe('equivocation')
  expect(world.check()).toEqual([])
})

test('8: a certificate reaches only C, and the status set omits C: C votes for the lower fork', async () => {
  const { world, c } = scene({ leaders: [A, B], gossip: false })
  const isOpened = () => sent(world, B, 'proposal').length > 0
  const client = world.watch(c, 'quorum:4')
  await world.start()
  await reach(world, () => client.height === 1)
  tampering(world, (packet) => {
    const { content, from, to } = packet
    if (isOpened()) return
    const isHidden = content.type === 'vote' && content.vote.block.height === 3 && to !== c
    if (isHidden || content.type === 'response' || (from === c && content.type !== 'vote'))
      packet.delayMs = LOST
  })
  await reach(world, isOpened)

  const [{ block: opener }] = sent(world, B, 'proposal')
  await reach(world, () => votersOf(world, opener).includes(C))
  const { lock } = sent(world, C, 'status').at(-1)
  expect(lock).toMatchObject({ view: 1, height: 3 })
  expect(compareRank(parentOf(world.transcript.headers.get(opener.hash)), lock)).toBeLessThan(0)
  await commitsAgain(world, [client])
  expect(world.check()).toEqual([])
})

test.each([-10, -1, 0, 1, 2, 10])(
  '9: corrupt votes are released %i ms after a view change: no rule within its bounds forks or stalls',
  async (offsetMs) => {
    const { world, c, d, forger, show, relent, genesis } = await puppetScene({
      corrupt: [A, B],
      leaders: [A, B],
    })
    const clients = [c, d].flatMap((node) => ['quorum:4', 'sync:5ms'].map((rule) => world.watch(node, rule)))
    const first = await show(1, genesis, [c, d])
    const second = await show(1, first, [c, d])
    await reach(world, () => sent(world, C, 'blame').length > 0 && sent(world, D, 'blame').length > 0)

    world.clock.after(20, () => forger.sendBlames(1, [c, d]))
    world.clock.after(20 + offsetMs, () => {
      for (const block of [first, second]) forger.sendVotes(block, [c])
      forger.sendAttestations(first, 1000, [c])
    })
    await world.run(40)
    expect(clients[0].newest).toEqual(first)

    // The next leader tries to undo what has just been committed, and then builds as low as it may.
    expect(votersOf(world, await show(2, genesis, [c, d]))).toEqual([])
    expect(votersOf(world, await show(2, first, [c, d]))).toEqual([C, D])
    relent()
    await commitsAgain(world, clients)
    expect(anyConflict(clients)).toBe(false)
    expect(world.check()).toEqual([])
  },
)

test('10: a block certified in view 1 and its child in view 2, each by all four, is not yet committed', async () => {
  const { world, b, forger, show, genesis } = await puppetScene({ corrupt: [A], leaders: [A, A] })
  const clients = ['quorum:3', 'quorum:4'].map((rule) => world.watch(b, rule))
  const certify = async (view, parent) => {
    const block = await show(view, parent, world.honest)
    forger.sendVotes(block, world.honest)
    await world.run(10)
    expect(b.api.blocks.votes(block)).toHaveLength(4)
    return b.api.blocks.get(block)
  }

  const block = await certify(1, genesis)
  await reach(world, () => world.honest.every((node) => node.view === 2))
  await world.run(10)
  const child = await certify(2, idOf(block.header))
  expect(clients.map((client) => client.height)).toEqual([0, 0])

  const [votes, childVotes] = [block, child].map((voted) => b.api.blocks.votes(voted))
  const basis = {
    kind: 'quorum',
    block: { header: block.header, path: [] },
    votes,
    child: child.header,
    childVotes,
  }
  const proof = { version: 1, header: block.header, basis }
  expect(() => verifyCommit(world.verifier, proof, clients[0].rule)).toThrow(ProofError)

  await certify(2, idOf(child.header))
  expect(clients.map((client) => client.height)).toEqual([2, 2])
  expect(world.check()).toEqual([])
})

test.each([
  { write: 'kept', lose: () => 0, votesForRival: [] },
  { write: 'lost', lose: (count) => count, votesForRival: [C] },
])(
  '12: killed between writing and sending a vote, a validator never signs a conflict (the write is $write)',
  async ({ lose, votesForRival }) => {
    // With no guard and no peers, its disk is all that it has to go by.
    const { world, b, c, d, show, genesis } = await puppetScene({ corrupt: [A], guard: false })
    world.links.cut([c], [b, d])
    c.events.on('syncing', () => {
      if (!c.wasDisturbed && c.store.record.lastVote !== null) world.clock.after(0, () => c.crash(lose))
    })

    const block = await show(1, genesis, [c])
    expect(c.isUp).toBe(false)
    c.start()
    await world.run(20)
    const rival = await show(1, genesis, [c])

    expect(world.check()).toEqual([])
    expect(votersOf(world, rival)).toEqual(votesForRival)
    if (votesForRival.length > 0) expect(votersOf(world, block)).toEqual([])
  },
)

test('14: A, B and C are corrupt: quorum:4 clients can conflict, final:4 clients never do', async () => {
  const { world, d } = scene({ corrupt: [A, B, C], twins: [A, B, C], gossip: false })
  const split = new Split(world, [d])
  const quorum = [d, split.two[0]].map((node) => world.watch(node, 'quorum:4'))
  const final = [d, split.two[0]].map((node) => world.watch(node, 'final:4'))

  await split.begin()
  await reach(world, () => quorum[0].height > 0 && final[0].height > 0)
  await split.overtake(1000)
  split.meet()
  await commitsAgain(world, quorum)
  await world.run(500)

  expect(anyConflict(quorum)).toBe(true)
  expect(anyConflict(final)).toBe(false)
  expect(world.check()).toEqual([])
})
