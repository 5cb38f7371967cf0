/** Executions that must come out right with early headers, and the relay that waits for its vote. */
import { DEFAULT_TIMING, idOf } from '@flexbft/core'
import { ENGINE_LIMITS } from '@flexbft/engine'
import { expect, test } from 'vitest'
import { tampering } from '../src/adversaries/behaviours.js'
import { Phase } from '../src/world/clock.js'
import { DEFAULT_SETUP } from '../src/world/setup.js'
import {
  A,
  anyConflict,
  B,
  C,
  commitsAgain,
  D,
  PATIENT,
  puppetScene,
  reach,
  scene,
  sent,
  votersOf,
} from './support/scenes.js'

const EQUAL_LINKS = { delayMs: [50, 50], syncWriteMs: [1, 1], timing: DEFAULT_TIMING }

/** What one node broadcasts from now on, and when. */
function broadcastsOf(world, node) {
  const log = []
  node.events.on('broadcast', (message) => log.push({ ...message, atMs: world.clock.nowMs }))
  return log
}

/** A's engine runs again, muted: early headers are taken only over a link to the leader. */
async function leaderScene(corrupt, honestDelayMs = 1, timing = PATIENT) {
  const parts = await puppetScene({ corrupt, timing }, honestDelayMs)
  parts.a.start()
  parts.a.filters.add(() => undefined)
  await parts.world.run(5)
  return parts
}

async function delaysToCommit(setup) {
  const { world, a } = scene({ ...EQUAL_LINKS, ...setup })
  const clients = world.nodes.map((node) => world.watch(node, 'quorum:3'))
  await world.start()
  await world.run(700)

  const startMs = world.clock.nowMs
  const id = a.submit('k=1')
  await world.runUntil(() => clients.every((client) => client.hasCommitted(id)), 1000)
  expect(world.check()).toEqual([])
  return Math.floor((world.clock.nowMs - startMs) / 50)
}

test('36: a transaction given to an idle leader commits at quorum:qr in three delays', async () => {
  expect(await delaysToCommit({})).toBe(3)
})

test('validators that know no early headers get the whole proposal, and take four delays', async () => {
  expect(await delaysToCommit({ featureless: [C, D] })).toBe(4)
})

test('a backlog is certified at one block for each delay, and no transaction is built twice', async () => {
  const { world, a } = scene({ ...EQUAL_LINKS, params: { blockTxsMax: 4 } })
  await world.start()
  await world.run(700)
  const counts = []
  a.api.events.on('certified', (_, ids) => counts.push(ids.length))

  for (let count = 0; count < 40; count++) a.submit(`k${count}=1`)
  await world.run(12 * 52)
  expect(counts).toEqual([...Array(10).fill(4), 0])
  expect(world.check()).toEqual([])
})

test('a large block gets no smaller early child', async () => {
  const { world, a } = scene({ ...EQUAL_LINKS, mempool: { txsMax: 4096, bytesMax: 1e6 } })
  const submit = (count) => Array.from({ length: count }, () => a.submit('k=1'))
  await world.start()
  submit(1792)
  await world.run(1200)
  const counts = []
  a.api.events.on('certified', (_, ids) => counts.push(ids.length))

  submit(600)
  await world.run(10)
  submit(100)
  await world.run(50)
  submit(100)
  await world.run(300)
  expect(counts).toEqual([600, 200, 0])
})

test('37: a corrupt leader gives C and D different early headers: it is caught, and sync clients agree', async () => {
  const { world, c, d, forger, show, genesis } = await leaderScene([A, B], 99)
  const clients = [c, d].map((node) => world.watch(node, 'sync:100ms'))
  const parent = await show(1, genesis, [c, d])
  const forks = [c, d].map((node) => forger.sendEarly(forger.propose(1, parent), [node]))
  await world.run(5)
  forger.sendVotes(parent, [c, d])
  await world.run(5)
  expect(forks.map((fork) => votersOf(world, fork))).toEqual([[C], [D]])

  for (const [index, node] of [c, d].entries()) {
    await show(1, forks[index], [node])
    forger.sendAttestations(forks[index], 3_600_000, [node])
  }
  await world.run(1000)
  for (const validator of [C, D]) {
    expect(sent(world, validator, 'blame').map(({ cause }) => cause)).toEqual(['equivocation'])
    expect(sent(world, validator, 'attestation')).toEqual([])
  }
  expect(anyConflict(clients)).toBe(false)
  expect(world.check()).toEqual([])
})

test("38: an early header's parent is never certified: nobody votes for it, and the view ends by timeout", async () => {
  const { world, b, forger, show, genesis } = await leaderScene([A], 1, DEFAULT_SETUP.timing)
  const logs = world.honest.map((node) => broadcastsOf(world, node))
  // Its header travels, and its body stays with one validator.
  const stop = tampering(world, (packet) => {
    if (packet.content.type === 'response') packet.delayMs = Number.POSITIVE_INFINITY
  })
  const parent = await show(1, genesis, [b])
  const early = forger.sendEarly(forger.propose(1, parent), world.honest)
  await reach(world, () => world.honest.every(({ view }) => view === 2))
  stop()

  expect([votersOf(world, parent), votersOf(world, early)]).toEqual([[B], []])
  expect(logs.flat().filter(({ proposal }) => proposal && idOf(proposal.header).hash === early.hash)).toEqual(
    [],
  )
  expect(b.api.status().viewChanges.map(({ cause }) => cause)).toEqual(['timeout'])
  await commitsAgain(world, [world.watch(b, 'quorum:3')])
  expect(world.check()).toEqual([])
})

test.each([
  { others: ENGINE_LIMITS.earlyBlocksMax - 1, voters: [D] },
  { others: ENGINE_LIMITS.earlyBlocksMax, voters: [] },
])('an early header followed by $others others gets the votes of $voters', async ({ others, voters }) => {
  const { world, d, forger, show, genesis } = await leaderScene([A, B, C])
  const parent = await show(1, genesis, [d])
  const proposal = forger.propose(1, parent)
  const early = forger.sendEarly(proposal, [d])
  for (let count = 0; count < others; count++)
    forger.sendEarly(forger.propose(1, parent, { parentHash: `${count}`.repeat(64) }), [d])
  forger.sendVotes(parent, [d])
  await world.run(10)
  expect(votersOf(world, early)).toEqual(voters)

  forger.sendBlock(proposal, [d])
  await world.run(10)
  expect(votersOf(world, early)).toEqual([D])
  expect(world.check()).toEqual([])
})

test('an early header is taken only from the leader, well signed and with its own body', async () => {
  const { a, b, d, forger, show, genesis } = await leaderScene([A, B])
  b.start()
  const parent = await show(1, genesis, [d])
  const { header, signature } = forger.propose(1, parent)
  const body = d.api.blocks.body(parent)
  const verdict = (from, changes) =>
    d.api.onMessage({ type: 'early-block', early: { header, signature }, body, ...changes }, from.id)

  expect(verdict(b, {})).toBe('ignore')
  expect(verdict(a, { body: Uint8Array.of(1) })).toBe('reject')
  expect(verdict(a, { early: { header: { ...header, timeMs: 1 }, signature } })).toBe('reject')
  expect(verdict(a, { early: forger.propose(1, genesis) })).toBe('reject')
  expect(verdict(a, {})).toBe('accept')
})

test('an early header does not leave before its record is synced', async () => {
  const { world, a } = scene({ ...EQUAL_LINKS, syncWriteMs: [10, 10] })
  await world.start()
  await world.run(700)
  const startMs = world.clock.nowMs
  const waits = []
  world.links.observers.add(({ content }) => {
    if (content.type === 'early-block') waits.push(Math.round(world.clock.nowMs - startMs))
  })

  a.submit('k=1')
  await world.run(50)
  expect(waits).toEqual([10, 10, 10])
})

test('a leader killed with an early header on disk never signs another block at that height', async () => {
  const { world, a, b } = scene(EQUAL_LINKS)
  const client = world.watch(b, 'quorum:4')
  await world.start()
  await world.run(700)
  a.submit('k=1')
  await world.run(10)
  a.crash()
  a.start()

  await commitsAgain(world, [client])
  await world.run(500)
  await commitsAgain(world, [client])
  expect(b.view).toBe(1)
  expect(world.check()).toEqual([])
})

test.each([
  { syncMs: 2, relayMs: 2 },
  { syncMs: 30, relayMs: 5 },
])(
  'with a sync of $syncMs ms, the relay leaves after $relayMs ms and before the vote',
  async ({ syncMs, relayMs }) => {
    const setup = { corrupt: [A, B, C], timing: PATIENT, syncWriteMs: [syncMs, syncMs] }
    const { world, d, forger, genesis } = await puppetScene(setup)
    await world.run(100)
    const log = broadcastsOf(world, d)
    const arrivalMs = world.clock.nowMs + 1
    forger.sendBlock(forger.propose(1, genesis), [d])
    await world.run(100)

    expect(log.map(({ type, atMs }) => [type, Math.round(atMs - arrivalMs)])).toEqual([
      ['proposal', relayMs],
      ['vote', syncMs],
    ])
  },
)

test('a waiting relay leaves as soon as a certificate of another branch arrives', async () => {
  const { world, d, forger, genesis } = await puppetScene({ corrupt: [A, B, C], timing: PATIENT })
  const log = broadcastsOf(world, d)
  const arrivalMs = world.clock.nowMs + 1
  const block = { view: 1, height: 9, hash: 'ab'.repeat(32) }
  forger.send({ type: 'proposal', proposal: forger.propose(1, genesis) }, [d])
  await world.run(2)
  forger.send({ type: 'certificate', certificate: { block, votes: forger.votesFor(block) } }, [d])
  await world.run(10)

  expect(log.map(({ type, atMs }) => [type, Math.round(atMs - arrivalMs)])).toEqual([['proposal', 2]])
})

test('a rival that comes while the app overruns the wait of a relay stops the vote', async () => {
  const { world, d, forger, genesis } = await puppetScene({ corrupt: [A, B, C], timing: PATIENT })
  const [first, rival] = [forger.propose(1, genesis), forger.propose(1, genesis)]
  const { validate } = Object.getPrototypeOf(d.execution)
  d.execution.validate = (...args) => {
    d.workMs += 50
    world.clock.after(
      0,
      () => d.api.onMessage({ type: 'proposal', proposal: rival }, 'A'),
      d.process,
      Phase.arrival,
    )
    return validate.apply(d.execution, args)
  }
  forger.sendBlock(first, [d])
  await world.run(100)

  expect(sent(world, D, 'vote')).toEqual([])
  expect(sent(world, D, 'blame').map(({ cause }) => cause)).toEqual(['equivocation'])
})

test.each([
  { other: 'nothing', blockCount: 0, voters: [C, D] },
  { other: 'a rival', blockCount: 1, voters: [] },
  { other: 'a rival that it attests', blockCount: 2, voters: [] },
])(
  'D signs a vote and is held up with the relay waiting, while C gets $other: the voters are $voters',
  async ({ blockCount, voters }) => {
    const { world, c, d, show, genesis } = await puppetScene({ corrupt: [A, B], timing: PATIENT }, 10)
    world.watch(c, 'sync:50ms')
    const parent = await show(1, genesis, [c, d])
    await world.run(100)

    d.events.once('syncing', () => d.pause())
    const block = await show(1, parent, [d])
    const rivals = []
    while (rivals.length < blockCount) rivals.push(await show(1, rivals.at(-1) ?? parent, [c]))
    await world.run(200)
    expect(sent(world, C, 'attestation').at(-1)?.block).toEqual([undefined, parent, rivals[0]][blockCount])

    d.resume()
    await world.run(1500)
    expect(votersOf(world, block)).toEqual(voters)
    expect(world.check()).toEqual([])
  },
)
