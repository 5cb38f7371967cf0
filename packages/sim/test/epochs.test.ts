/** Changes of the validator set in which nobody is corrupt. The old set is A to D, with qr = 3. */
import { kv } from '@flexbft/app'
import { bodyCodec, decode, describeObstacle, parseClientRule, txId } from '@flexbft/core'
import { expect, test } from 'vitest'
import { tampering } from '../src/adversaries/behaviours.js'
import { handoverTo, signChange } from '../src/world/changes.js'
import { LOST } from '../src/world/links.js'
import { E, endOf, epochOf, epochScene, F, G, H, RULES } from './support/epochs.js'
import { A, B, C, commitsAgain, D, reach } from './support/scenes.js'

const ALL = [A, B, C, D, E, F, G, H]

function chainOf({ api }) {
  return Array.from({ length: api.blocks.head.height }, (_, index) => api.blocks.canonical(index + 1))
}

const txIdsOf = (node) =>
  chainOf(node).flatMap((block) => decode(bodyCodec, node.api.blocks.body(block)).txs.map(txId))

test('21: E is added under load; every rule crosses by percentage, and a plain number stops', async () => {
  const { world, a, b, e, follow, change, inEpoch } = epochScene({ spares: 1 })
  const clients = RULES.map((rule) => follow(b, rule))
  const plain = follow(b, 'quorum:4')
  await world.start()
  const sent = []
  world.every(7, () => sent.push(world.nodes[sent.length % 5].submit(`k${sent.length}=1`)) < 150)
  await world.run(400)

  change(a, [A, B, C, D, E], [A, B, C, D, E])
  await inEpoch(world.nodes, 1, 500)
  await reach(
    world,
    () => sent.length === 150 && clients.every((client) => sent.every((id) => client.hasCommitted(id))),
  )
  expect(txIdsOf(e).sort()).toEqual(sent.sort())
  expect(clients.map(({ epoch }) => epoch.number)).toEqual([1, 1, 1, 1, 1])
  expect(plain.outdated.message).toMatch(/quorum:4 was a rule for a total power of 4 .* quorum:100%/)
  expect(() => b.api.committed({ kind: 'quorum', power: 4 })).toThrow(/use a percentage/)
  expect([e.api.status().validator, e.api.status().view, endOf(e, 0).sealed]).toEqual([4, 1, 'yes'])

  const { height } = endOf(b, 0).crossing.header
  expect(chainOf(b).map(({ header }) => [header.version, header.epoch])).toEqual(
    chainOf(b).map((block) => [block.height < height ? 1 : 2, Number(block.height > height)]),
  )
  expect(world.check()).toEqual([])
})

test('22: the whole set is replaced and switched off, and a new node and new clients cross from the genesis', async () => {
  const { world, a, b, c, d, e, f, g, h, follow, change, inEpoch } = epochScene({ observers: 1 })
  const late = world.nodes[4]
  await world.start(world.nodes.filter((node) => node !== late))
  await world.run(300)
  change(a, [E, F, G, H], ALL)
  await inEpoch([e, f, g, h], 1, 500)
  for (const node of [a, b, c, d]) {
    await reach(
      world,
      () => node.api.status().retirement && node.api.status().retirement.waitsFor === undefined,
    )
    node.crash()
  }

  late.start()
  const clients = RULES.map((rule) => follow(late, rule))
  await inEpoch([late], 1)
  await commitsAgain(world, clients)
  expect(world.check()).toEqual([])
})

test('26: the tail rests while D is down, and quorum:100% crosses once D has voted on it', async () => {
  const { world, a, b, d, follow, change, inEpoch } = epochScene({ spares: 1 })
  const [usual, strict, final] = ['quorum:qr', 'quorum:100%', 'final:100%'].map((rule) => follow(b, rule))
  await world.start()
  await world.run(300)
  d.crash()
  const signed = change(a, [A, B, C, D, E], [A, B, C, E])
  await inEpoch([b], 1)
  await commitsAgain(world, [usual])

  await world.run(2000)
  const ofTail = []
  world.links.observers.add(({ content }) => {
    if (['proposal', 'blame', 'vote'].includes(content.type) && content.epochId === undefined)
      ofTail.push(content)
  })
  await world.run(10_000)
  expect([ofTail, strict.epoch.number]).toEqual([[], 0])

  d.start()
  await commitsAgain(world, [usual, strict])
  await reach(
    world,
    () => b.api.position(parseClientRule('final:n', world.chain.firstEpoch)).obstacle.lacks !== 'final votes',
  )
  expect(final.epoch.number).toBe(0)
  expect(d.api.submitChange(signChange(world.chain.firstEpoch, signed.handover, [D]))).toBeUndefined()
  await commitsAgain(world, [final])
  expect(world.check()).toEqual([])
})

test('27: D is replaced for good; the default rule and sync cross, and quorum:100% names D', async () => {
  const { world, a, b, d, follow, change, inEpoch } = epochScene({ spares: 1, params: { overlap: '20s' } })
  const [usual, sync, strict] = ['quorum:qr', 'sync:1s', 'quorum:100%'].map((rule) => follow(b, rule))
  await world.start()
  await world.run(300)
  d.crash()
  change(a, [A, B, C, E], [A, B, C, E])
  await inEpoch([b], 1)
  await commitsAgain(world, [usual, sync], 15_000)

  const { epoch, obstacle } = b.api.position(parseClientRule('quorum:100%', world.chain.firstEpoch))
  expect(describeObstacle(epoch, obstacle)).toBe(
    'it has not crossed from epoch 0 to 1, for want of votes from D',
  )
  expect([strict.epoch.number, endOf(b, 0).sealed]).toEqual([0, 'no'])
  await commitsAgain(world, [follow(b, 'quorum:100%', b.api.epochs.current)])
  await reach(world, () => endOf(b, 0).sealed === 'yes', 20_000)
  expect(world.check()).toEqual([])
})

test('28: the old leader stops once the closing block is certified, and the next view commits it', async () => {
  const { world, a, b, c, d, e, follow, change, inEpoch } = epochScene({ spares: 1 })
  a.filters.add((message) => ((message.proposal ?? message.early)?.header.tailOf ? undefined : message))
  await world.start()
  await world.run(300)
  change(a, [B, C, D, E], [A, B, C, D, E])
  await reach(world, () => !!b.api.blocks.head.header.closing)
  a.crash()

  await inEpoch([b, c, d, e], 1)
  const { header, bases } = endOf(b, 0).crossing
  expect([header.view, bases.find(({ kind }) => kind === 'quorum').child.view]).toEqual([1, 2])
  await commitsAgain(world, [follow(e, 'quorum:qr')])
  expect(world.check()).toEqual([])
})

test.each(Array.from({ length: 12 }, (_, index) => index + 1))(
  '31: B is killed in synced write %i of a handover, and never contradicts itself',
  async (write) => {
    const { world, a, b, c, follow, change, inEpoch } = epochScene({ spares: 1, seed: write, guard: false })
    const clients = RULES.map((rule) => follow(c, rule))
    const signed = new Map()
    world.links.observers.add(({ from, content: { type, vote, epochId } }) => {
      if (from !== b || type !== 'vote' || vote.signer !== B) return
      const slot = `${epochId} ${vote.block.view} ${vote.block.height}`
      expect(signed.get(slot) ?? vote.block.hash).toBe(vote.block.hash)
      signed.set(slot, vote.block.hash)
    })
    await world.start()
    await world.run(300)
    let writes = 0
    b.events.on('syncing', () => {
      if (++writes === write) world.clock.after(0, () => b.crash())
    })
    change(a, [A, B, C, D, E], [A, B, C, D, E])
    await reach(world, () => !b.isUp)
    await world.run(50 * write)
    b.start()

    await inEpoch(world.nodes, 1)
    await commitsAgain(world, clients, 20_000)
    expect([world.nodes.flatMap(({ api }) => api.evidence()), world.check()]).toEqual([[], []])
  },
)

test('35: thirty epochs pass while D is down; few tails stay awake, leaders rotate, and all cross on its return', async () => {
  const { world, a, b, d, follow, change, inEpoch } = epochScene({ spares: 0, limits: { awakeEpochsMax: 3 } })
  const clients = ['quorum:100%', 'final:100%'].map((rule) => follow(b, rule))
  await world.start()
  await world.run(300)
  d.crash()
  for (let number = 1; number <= 30; number++) {
    change(a, [A, B, C, D], [A, B, C, D])
    await inEpoch([a, b], number)
    expect(a.engine.router.running.all.length).toBeLessThanOrEqual(4)
  }
  const leaders = chainOf(a).map(({ header }) =>
    a.api.epochs.at(header.epoch).validators.leaderOf(header.view),
  )
  expect(new Set(leaders)).toEqual(new Set([A, B, C]))
  expect(endOf(a, 0).sealed).toBe('no')

  d.start()
  await reach(world, () => epochOf(d) === 30, 20_000)
  await commitsAgain(world, clients, 60_000)
  expect(world.check()).toEqual([])
})

test('a validator that has left must run on while another has yet to vote, and while the new set is down', async () => {
  const { world, a, b, d, e, f, change, inEpoch } = epochScene({ spares: 2 })
  const waitsFor = () => a.api.status().retirement?.waitsFor
  await world.start([a, b, world.nodes[C]])
  change(a, [E, F], [A, B, C, E, F])
  await inEpoch([a], 1)
  await world.run(3000)
  expect(waitsFor()).toMatch(/every validator of epoch 0 to vote/)

  d.start()
  await reach(world, () => /new validators to commit/.test(waitsFor()))
  for (const node of [e, f]) node.start()
  await reach(world, () => waitsFor() === undefined)
  expect([a.api.status().retirement, e.api.status().retirement]).toEqual([
    { epoch: 0, waitsFor: undefined },
    undefined,
  ])
})

test('35: the app changes the set in every block while D is down, and quorum:100% crosses them all afterwards', async () => {
  const app = {
    ...kv,
    endBlock: (_, { height }, { validators }) =>
      height <= 25 ? { validators: [...validators.slice(1), validators[0]] } : undefined,
  }
  const { world, a, b, c, d, follow, inEpoch } = epochScene({ spares: 0, app, limits: { awakeEpochsMax: 3 } })
  const clients = ['quorum:100%', 'final:100%'].map((rule) => follow(b, rule))
  await world.start([a, b, c])
  await inEpoch([a, b], 25, 60_000)
  expect(a.engine.router.running.all.length).toBeLessThanOrEqual(4)

  const messagesIn = async (durationMs) => {
    const before = world.links.sent[a.slot].messages
    await world.run(durationMs)
    return world.links.sent[a.slot].messages - before
  }
  await world.run(3000)
  expect(await messagesIn(5000)).toBeLessThan(500)
  d.start()
  await commitsAgain(world, clients, 60_000)
  expect([clients[0].epoch.number, world.check()]).toEqual([25, []])
})

test.each([
  ['too little of the old set', [A, B, C, E], [A, B, E], {}, /power 2 of the current set .* needs 3/],
  ['too little of the new set', [A, E, F, G], [A, B, C, E], {}, /power 2 of the new set .* needs 3/],
  ['a stranger', [A, B, C, D], [A, B, C, H], {}, /is in neither set/],
  ['an impossible quorum', [A, B, C, D], [A, B, C], { quorum: 2 }, /quorum: 2 is impossible/],
])('a change with %s is refused', async (_, members, signers, rest, reason) => {
  const { world, a } = epochScene({ spares: 0 })
  await world.start()
  const { current } = a.api.epochs
  expect(a.api.submitChange(signChange(current, handoverTo(current, members, rest), signers))).toMatch(reason)
})

test.each([
  ["D's own, and all that were sent to it", ({ from, to }) => from.id === 'D' || to.id === 'D'],
  [
    "C's and D's, each on the way to the other half",
    ({ from, to }) => from.id >= 'C' && 'AC'.includes(from.id) !== 'AC'.includes(to.id),
  ],
])('final votes that were lost before an epoch was put to rest are gathered later: %s', async (_, isLost) => {
  const { world, a, b, c, d, follow, change, inEpoch } = epochScene({ spares: 0, gossip: false })
  const mend = tampering(world, (packet) => {
    if ((packet.content.type === 'final' && isLost(packet)) || packet.content.response?.type === 'repair')
      packet.delayMs = LOST
  })
  await world.start()
  await world.run(300)
  change(a, [A, B, C, D], [A, B, C, D])
  await inEpoch([a, b, c, d], 1)
  await world.run(8000)
  mend()
  await commitsAgain(world, [follow(a, 'final:100%')], 40_000)
  expect(world.check()).toEqual([])
})
