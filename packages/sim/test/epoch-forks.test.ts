/** Changes of the validator set with corrupt validators. The old set is A to D, with qr = 3. */
import { bodyCodec, decode, encode, hashHandover, idOf, sha256 } from '@flexbft/core'
import { describe, expect, test } from 'vitest'
import { Forger } from '../src/adversaries/forger.js'
import { handoverTo } from '../src/world/changes.js'
import { E, endOf, epochOf, epochScene, F, G, H } from './support/epochs.js'
import { A, B, C, commitsAgain, D, reach, valueAt } from './support/scenes.js'

/** A and B run twice. C, E and F are on the side of the first copies, and D, G and H on that of the twins. */
async function split() {
  const parts = epochScene({ corrupt: [A, B, E, F], twins: [A, B], leaders: [A, B], guard: false })
  const { world, a, b, c, d, e, f, g, h } = parts
  const [a2, b2] = world.nodes.slice(4)
  world.links.cut([a, b, c, e, f], [a2, b2, d, g, h])
  await world.start()
  await world.run(300)

  /** The twins' side goes on in view 2, so that its blocks outrank the others. */
  const changeView = async () => {
    a2.filters.add((message) => (message.proposal?.header.view === 1 || message.early ? undefined : message))
    await reach(world, () => d.api.blocks.head.view === 2)
    a2.filters.clear()
  }
  const heal = () => {
    for (const node of [a, b, e, f]) node.crash()
    world.links.mend()
  }
  return { ...parts, a2, b2, changeView, heal }
}

test('23 and 25: two successors run, strict clients enter neither, and after healing all follow one', async () => {
  const { world, a, c, d, g, h, follow, change, inEpoch, changeView, heal } = await split()
  const [weak, rival] = [c, d].map((node) => follow(node, 'quorum:qr'))
  const strict = [c, d].flatMap((node) => ['quorum:100%', 'final:100%'].map((rule) => follow(node, rule)))
  await changeView()
  // The first successor is of corrupt keys alone, and so signs everything at 100%.
  change(a, [E, F], [A, B, C, E, F])
  change(d, [C, D, G, H], [A, B, D, G, H])
  await inEpoch([c, d], 1)
  await commitsAgain(world, [weak])
  await commitsAgain(world, [rival])
  await world.run(2000)
  expect(weak.epoch.id).not.toBe(rival.epoch.id)
  expect(strict.map(({ epoch }) => epoch.number)).toEqual([0, 0, 0, 0])

  const abandoned = []
  c.api.events.on('reorg', (blocks) => abandoned.push(...blocks.map(({ hash }) => hash)))
  heal()
  await reach(world, () => [c, d, g, h].every(({ api }) => api.epochs.current.id === rival.epoch.id))
  expect(abandoned).toContain(weak.newest.hash)
  await commitsAgain(world, [strict[0], strict[2]], 30_000)
  expect(strict[0].epoch.id).toBe(rival.epoch.id)
  expect(world.check()).toEqual([])
})

test.each([false, true])(
  '24: a fork that never closes outranks the closing block, and the successor is left (restart: %s)',
  async (restarts) => {
    const { world, a, c, d, follow, change, inEpoch, changeView, heal } = await split()
    const strict = follow(c, 'quorum:100%')
    change(a, [E, F], [A, B, C, E, F], { params: { ...world.chain.genesis.params, blockTxsMax: 7 } })
    await inEpoch([c], 1)
    const lost = c.submit('lost=1')
    await reach(world, () => valueAt(c, 'lost') === '1')
    await changeView()
    if (restarts) {
      // C alone holds that transaction, in a block that no vote of its own has synced.
      c.crash(() => 0)
      c.start()
    }

    heal()
    await inEpoch([c], 0)
    await reach(world, () => strict.hasCommitted(lost), 30_000)
    expect([epochOf(d), strict.epochs.length, world.check()]).toEqual([0, 1, []])
  },
)

test('29: a closing block is certified and left beside, so no epoch begins until the change is proposed again', async () => {
  const { world, a, b, c, d, change, inEpoch } = epochScene({ spares: 1, gossip: false })
  // Only A learns of the certificate.
  world.links.tampers.add((packet) => {
    const { vote, type } = packet.content
    const isClosing =
      type === 'vote' && vote.block.view === 1 && a.store?.blocks.get(vote.block)?.header.closing
    const leaksIt = packet.from === a && a.store?.blocks.head.header.closing
    if ((isClosing && packet.to !== a) || leaksIt) packet.delayMs = Number.POSITIVE_INFINITY
  })
  await world.start()
  await world.run(300)
  change(b, [B, C, D, E], [B, C, D, E])
  await reach(world, () => !!a.api.blocks.head.header.closing)
  const first = a.api.blocks.head
  a.crash()
  world.links.tampers.clear()
  world.links.tampers.add((packet) => {
    const { type, vote, response } = packet.content
    if ((type === 'vote' && vote.block.view === 1) || type === 'report' || response?.type === 'repair')
      packet.delayMs = b.view === 1 || epochOf(b) === 0 ? Number.POSITIVE_INFINITY : packet.delayMs
  })

  await inEpoch([b, c, d], 1)
  const { header } = endOf(b, 0).crossing
  expect([header.view, header.height]).toEqual([2, first.height])
  a.start()
  await inEpoch([a], 1)
  expect([a.api.epochs.current.id, world.check()]).toEqual([idOf(header).hash, []])
})

test('30: what was signed in one epoch is refused in the next', async () => {
  const { world, a, b, change, inEpoch } = epochScene({ spares: 0 })
  const old = {}
  world.links.observers.add(({ content }) => {
    if (content.epochId === undefined) old[content.type] = content
  })
  await world.start()
  await world.run(300)
  const signed = change(a, [A, B, C, D], [A, B, C, D])
  await inEpoch(world.nodes, 1)
  await world.run(100)

  const epochId = b.api.epochs.current.id

  expect(b.engine.onMessage({ ...old.vote, epochId }, 'A')).toBe('reject')
  expect(b.engine.onMessage({ ...old.status, epochId }, 'A')).toBe('reject')
  expect(b.api.submitChange({ ...signed, epochId })).toMatch(/is not for this change in this epoch/)
})

describe('A, B and C are corrupt', () => {
  test('32: D signs no final vote for a closing block that the app never asked for', async () => {
    const { world, a, b, c, d } = epochScene({ spares: 0, corrupt: [A, B, C], epochs: false })
    const forger = await Forger.of(world)
    await world.start()
    await world.run(1000)
    for (const node of [a, b, c]) node.crash()
    await world.run(50)

    const handover = handoverTo(world.chain.firstEpoch, [E, F])
    const parent = d.api.blocks.head
    const plain = forger.propose(2, idOf(parent.header))
    const body = encode(bodyCodec, {
      ...decode(bodyCodec, d.api.blocks.body(parent)),
      closing: { handover, approval: null },
    })
    const proposal = forger.resign(plain, {
      version: 2,
      bodyHash: sha256(body),
      epochId: world.chain.genesisHash,
      closing: { by: 'app', handoverHash: hashHandover(handover) },
      tailOf: null,
    })
    const block = idOf(proposal.header)
    forger.send({ type: 'block', proposal, body }, [d])
    forger.sendVotes(block, [d])
    await world.run(3000)

    expect(d.api.status()).toMatchObject({
      lock: block,
      appTrouble: { reason: expect.stringContaining('the app did not ask') },
    })
    expect([epochOf(d), d.api.finalVotes().filter((vote) => vote.block.hash === block.hash)]).toEqual([0, []])
  })

  test('33: their change to keys of their own is valid, but final:100% does not cross', async () => {
    const { world, a, d, follow, change, inEpoch } = epochScene({ corrupt: [A, B, C, E, F] })
    const [strict, final] = ['quorum:100%', 'final:100%'].map((rule) => follow(d, rule))
    await world.start()
    change(a, [E, F], [A, B, C, E, F])
    await inEpoch([d], 1)
    await commitsAgain(world, [strict])
    await world.run(3000)
    expect(final.newest.hash).toBe(d.api.epochs.current.id)
    expect([final.epoch.number, world.check()]).toEqual([0, []])
  })
})

test.each([false, true])('34: after sealing, leaked keys move no node (restart: %s)', async (restarts) => {
  const { world, a, b, c, d, e, follow, change, inEpoch } = epochScene({ corrupt: [A, B, C, D] })
  const forger = await Forger.of(world)
  await world.start()
  await world.run(300)
  change(a, [E, F, G, H], [A, B, C, D, E, F, G, H])
  await inEpoch([e], 1)
  await world.run(500)
  for (const node of [a, b, c, d, ...(restarts ? [e] : [])]) node.crash()
  e.start()
  await world.run(10)
  const { id } = e.api.epochs.current

  let tip = world.chain.genesisBlock
  for (let count = 0; count < 4; count++, await world.run(50)) {
    tip = forger.sendBlock(forger.propose(9, tip), [e])
    forger.sendVotes(tip, [e])
  }
  await commitsAgain(world, [follow(e, 'quorum:100%')])
  expect([e.api.epochs.current.id, e.api.blocks.get(tip), world.check()]).toEqual([id, undefined, []])
})

test('a leader that leaves a signed change out is replaced', async () => {
  const { world, a, b, change, inEpoch } = epochScene({ spares: 0, corrupt: [A] })
  const honest = a.execution
  a.execution = Object.assign(Object.create(honest), {
    build: (parent, { change: _, ...block }, candidates) => honest.build(parent, block, candidates),
  })
  await world.start()
  change(b, [B, C, D], [B, C, D])
  await inEpoch([b], 1)
  expect(endOf(b, 0).crossing.header.view).toBe(2)
})
