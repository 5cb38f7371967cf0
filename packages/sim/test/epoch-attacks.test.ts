/** Attacks on the end of an epoch, and on the limits around it. The old set is A to D, with qr = 3. */
import {
  bodyCodec,
  checkCrossing,
  decode,
  encode,
  hashHandover,
  idOf,
  ProofError,
  sha256,
} from '@flexbft/core'
import { expect, test } from 'vitest'
import { Forger } from '../src/adversaries/forger.js'
import { handoverTo, signChange } from '../src/world/changes.js'
import { signerOf } from '../src/world/keys.js'
import { GENESIS_TIME_MS } from '../src/world/setup.js'
import { endOf, epochScene } from './support/epochs.js'
import { A, B, C, commitsAgain, D, reach } from './support/scenes.js'
import { SHORT_RETENTION } from './support/snapshots.js'

const ALL = [A, B, C, D]

/** The test speaks for A, which leads view 1. It gives no more votes, so that there is no `quorum:n` proof. */
async function corruptLeader(setup) {
  const parts = epochScene({ spares: 0, corrupt: [A], gossip: false, ...setup })
  const { world, a, b, c, d } = parts
  const honest = [b, c, d]
  const forger = await Forger.of(world)
  await world.start()
  await world.run(400)
  a.crash()
  await world.run(50)

  const propose = (parent, changes) => {
    const proposal = forger.propose(1, idOf(parent), changes)
    return { ...proposal, parentVotes: proposal.parentVotes.filter(({ signer }) => signer !== A) }
  }
  const show = async (proposal, body = new Uint8Array()) => {
    forger.send({ type: 'block', proposal, body }, honest)
    await world.run(50)
    return proposal.header
  }
  const epoch = world.chain.firstEpoch
  const signed = signChange(epoch, handoverTo(epoch, [B, C, D]), ALL)
  const close = (changes) => {
    const { handover, approval } = signed
    const { head } = b.api.blocks
    const body = encode(bodyCodec, {
      ...decode(bodyCodec, b.api.blocks.body(head)),
      closing: { handover, approval },
    })
    const closing = { by: 'change', handoverHash: hashHandover(handover) }
    const fields = { version: 2, bodyHash: sha256(body), epochId: epoch.id, closing, tailOf: null }
    return show(propose(head.header, { ...fields, ...changes }), body)
  }
  return { ...parts, honest, forger, signed, propose, show, close }
}

test.each([
  [0, 'sync:500ms'],
  [12_000, 'sync:10s'],
])('a leader that equivocates %i ms into the tail and leaves does not strand %s', async (delayMs, rule) => {
  const { world, b, honest, follow, inEpoch, propose, show, close } = await corruptLeader()
  const sync = follow(b, rule)
  const closing = await close()
  await show(propose(closing))
  await inEpoch(honest, 1)
  await world.run(delayMs)
  await show(propose(closing))

  await reach(world, () => sync.epoch.number === 1, 50_000)
  expect(world.check()).toEqual([])
})

test('a leader that holds the time back cannot have the epoch sealed on sight', async () => {
  const { world, b, honest, forger, signed, follow, inEpoch, propose, show, close } = await corruptLeader({
    params: { overlap: '10s' },
  })
  const sync = follow(b, 'sync:500ms')
  const backdated = () => ({ timeMs: b.api.blocks.head.header.timeMs + 1 })
  for (let count = 0; count < 40; count++, await world.run(300))
    forger.sendBlock(propose(b.api.blocks.head.header, backdated()), honest)
  const closing = await close(backdated())
  if (b.api.blocks.head.header.closing) await show(propose(closing))
  else expect(b.api.submitChange(signed)).toBeUndefined()

  await inEpoch(honest, 1)
  expect(endOf(b, 0).sealed).toBe('no')
  await commitsAgain(world, [sync])
  expect(world.check()).toEqual([])
})

/** Signs with a corrupt key, in an epoch whose set is A to D. */
const signIn = (world, epoch, key, statement) =>
  world.verifier.inEpoch(epoch).sign(statement, key, signerOf(key))

const scoped = (epoch, message) => (epoch.number === 0 ? message : { ...message, epochId: epoch.id })

/** A challenge, which wakes an epoch however long ago it was sealed. */
function challengeIn(world, epoch, key) {
  const lock = { block: epoch.genesisBlock, votes: [] }
  const content = {
    timeMs: GENESIS_TIME_MS + Math.floor(world.clock.nowMs),
    challenge: '1'.repeat(64),
    answers: [],
    evidence: { lock, entry: null, proposal: null, equivocation: null },
  }
  const report = { ...content, ...signIn(world, epoch, key, { type: 'report', ...content }) }
  return scoped(epoch, { type: 'report', report })
}

test('challenges in sealed epochs do not put the newest tail to sleep before it has attested', async () => {
  const { world, a, b, c, d, follow, change, inEpoch } = epochScene({
    spares: 0,
    corrupt: [D],
    limits: { awakeEpochsMax: 2 },
  })
  const sync = follow(b, 'sync:500ms')
  await world.start()
  for (let number = 1; number <= 3; number++) {
    change(a, ALL, ALL)
    await inEpoch(world.nodes, number)
    await reach(world, () => [a, b, c].every((node) => endOf(node, number - 1).sealed === 'yes'))
  }
  d.crash()
  change(a, [A, B, C], [A, B, C])
  await inEpoch([a, b, c], 4)
  let turn = 0
  world.every(100, () => {
    world.network.inject(d, a, challengeIn(world, a.api.epochs.at(turn++ % 3), D))
    return true
  })
  await commitsAgain(world, [sync], 20_000)
  expect(world.check()).toEqual([])
})

test.each(['the limit on wakes is used up', 'its record is being written'])(
  'an epoch that rests on disk takes a higher certificate into its lock while %s',
  async (obstacle) => {
    const { world, a, b, c, d, change, inEpoch } = epochScene({
      spares: 0,
      corrupt: [B, C, D],
      limits: { awakeEpochsMax: 1 },
    })
    await world.start([a, b, c])
    for (let number = 1; number <= 3; number++) {
      change(a, ALL, ALL)
      await inEpoch([a, b, c], number)
    }
    for (const node of [b, c]) node.crash()
    await world.run(100)
    const [first, ...others] = [0, 1, 2].map((number) => a.api.epochs.at(number))
    const { running } = a.engine.router
    const tell = (message) => a.engine.onMessage(message, d.id)

    if (obstacle.includes('limit')) {
      for (let turn = 0; turn < 60; turn++, await world.run(4)) tell(challengeIn(world, others[turn % 2], D))
      for (const epoch of others) tell(challengeIn(world, epoch, D))
    } else {
      tell(challengeIn(world, first, D))
      tell(challengeIn(world, others[0], D))
      expect(running.isStopping(first.id)).toBe(true)
    }
    expect(running.get(first.id)).toBeUndefined()

    // A relay is sent once, and its sender's window counts on every honest validator locking on it.
    const block = { view: 9, height: 1, hash: '2'.repeat(64) }
    const votes = [B, C, D].map((key) => signIn(world, first, key, { type: 'vote', block }))
    tell({ type: 'certificate', certificate: { block, votes } })
    await world.run(1500)
    expect(a.store.epochs.recordOf(first.id).lock.block).toEqual(block)
  },
)

test('a crossing that has lost the signatures on its change is refused', async () => {
  const { world, a, change, inEpoch } = epochScene({ spares: 0 })
  await world.start()
  change(a, ALL, ALL)
  await inEpoch([a], 1)
  const { crossing } = endOf(a, 0)
  checkCrossing(world.verifier, crossing)
  // A node that kept one with a snapshot could never add the true signatures, which name another expiry.
  for (const approval of [null, { expiresAtMs: 1, signatures: [] }, { ...crossing.approval, signatures: [] }])
    expect(() => checkCrossing(world.verifier, { ...crossing, approval })).toThrow(ProofError)
})

/** D alone runs two more epochs and seals the first of them. A fork takes it out of both, and a later one back. */
async function leaveAndReturn(restarts) {
  const { world, b, c, d, change, inEpoch } = epochScene({ spares: 0, corrupt: [A, B, C], leaders: [B] })
  const forger = await Forger.of(world)
  await world.start([b, c, d])
  await world.run(400)
  change(d, [D], ALL)
  await inEpoch([d], 1)
  for (const node of [b, c]) node.crash()
  change(d, [D], [D])
  await inEpoch([d], 2)
  await world.run(1000)
  const { head } = d.api.blocks
  const sealed = {
    id: d.api.epochs.at(1).id,
    lastVote: d.store.epochs.recordOf(d.api.epochs.at(1).id).lastVote,
  }

  const certify = async (view, parent) => {
    const proposal = forger.propose(view, parent)
    const block = idOf(proposal.header)
    if (proposal.header.tailOf) forger.send({ type: 'block', proposal, body: new Uint8Array() }, [d])
    else forger.sendBlock(proposal, [d])
    await world.run(50)
    forger.sendVotes(block, [d])
    return block
  }
  const closing = idOf(endOf(d, 0).crossing.header)
  await certify(9, world.chain.genesisBlock)
  await inEpoch([d], 0)
  if (restarts) {
    await world.run(1000)
    d.crash()
    d.start()
    await world.run(100)
  }
  await certify(13, await certify(13, closing))
  await reach(world, () => d.api.blocks.head.height > head.height + 2)
  return { world, d, head, sealed }
}

test.each([false, true])(
  'a validator that returns to epochs that it had left goes on from its own last votes (restart: %s)',
  async (restarts) => {
    const { d, head, sealed } = await leaveAndReturn(restarts)
    const { epochs } = d.store
    const { block } = epochs.recordOf(sealed.id).lastVote
    expect(d.api.blocks.canonical(head.height).hash).toBe(head.hash)
    expect([block.hash, epochs.tailBlock(block.hash).block.header.parentHash]).toContain(
      sealed.lastVote.block.hash,
    )
    expect(endOf(d, 1).sealed).toBe('yes')
  },
)

// A seal is kept with the epoch's end, and leaving the epoch drops that.
test('an epoch that was sealed, left and entered again is still sealed', async () => {
  const { world } = await leaveAndReturn(false)
  expect(world.check().filter(({ checker }) => checker === 'sealed')).toEqual([])
})

test('claims for blocks of the wrong epoch, and for tail blocks, spoil no crossing', async () => {
  const { world, a, b, c, d, follow, change, inEpoch } = epochScene({ spares: 0, corrupt: [D] })
  const clients = ['quorum:qr', 'sync:50ms', 'final:qr'].map((rule) => follow(b, rule))
  const blocks = new Map()
  world.links.observers.add(({ content: { proposal } }) => {
    if (proposal) blocks.set(idOf(proposal.header).hash, idOf(proposal.header))
  })
  await world.start([a, b, c])
  for (let number = 1; number <= 2; number++) {
    change(a, ALL, ALL)
    await inEpoch([a, b, c], number)
  }
  await world.run(1500)
  for (const epoch of [0, 1, 2].map((number) => b.api.epochs.at(number))) {
    for (const block of [...blocks.values()]) {
      const sign = (statement) => signIn(world, epoch, D, statement)
      const attested = { block, durationMs: 1e9 }
      for (const message of [
        { type: 'final', vote: { block, ...sign({ type: 'final', block }) } },
        { type: 'attestation', attestation: { ...attested, ...sign({ type: 'attestation', ...attested }) } },
        { type: 'vote', vote: { block, ...sign({ type: 'vote', block }) } },
      ])
        world.network.inject(d, b, scoped(epoch, message))
      await world.run(20)
    }
  }
  await commitsAgain(world, clients)
  for (const number of [0, 1])
    checkCrossing(world.verifier.inEpoch(b.api.epochs.at(number)), endOf(b, number).crossing)
  expect(world.check()).toEqual([])
})

test('a validator that missed two epochs crosses them with a snapshot, and then votes in their tails', async () => {
  const { world, a, b, c, d, follow, change, inEpoch } = epochScene({
    spares: 0,
    ...SHORT_RETENTION,
    params: { txWindow: '10s' },
  })
  await world.start([a, b, c])
  for (let number = 1; number <= 2; number++) {
    change(a, ALL, ALL)
    await inEpoch([a, b, c], number)
  }
  const { height } = a.api.epochs.current.genesisBlock
  await reach(world, () => [a, b, c].every(({ store }) => store.blocks.baseHeight > height + 4), 90_000)

  d.start()
  await inEpoch([d], 2, 30_000)
  expect(d.api.blocks.trustedHeight).toBeGreaterThan(height)
  await commitsAgain(world, [follow(b, 'quorum:100%'), follow(d, 'quorum:100%')], 15_000)
  expect(world.check()).toEqual([])
})
