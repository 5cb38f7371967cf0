/** A fork that wins, and begins below what a node keeps. */
import { parseRule } from '@flexbft/core'
import { expect, test } from 'vitest'
import { nextStep } from '../../node/src/api/subscriptions/cursor.js'
import { diagnose } from '../../node/src/diagnosis/diagnose.js'
import { EngineWatch } from '../../node/src/diagnosis/engine-watch.js'
import { Forger } from '../src/adversaries/forger.js'
import { A, B, C, commitsAgain, reach, scene, valueAt, votersOf } from './support/scenes.js'
import { SHORT_RETENTION } from './support/snapshots.js'

const STOPPED = {
  checker: 'failure',
  detail: expect.stringMatching(/^o1 stopped: .*forked below .* takes no snapshots/),
}

const headOf = (node) => node.store.blocks.head

/**
 * A and B run twice, which is one fault more than quorum:3 bears. After a common start, C and an observer are on
 * the side of A and B, and D on that of their twins, which stands still until `overtake`.
 */
async function split(setup = {}, prepare = (_parts) => {}, commonHeight = 6) {
  const parts = scene({
    ...SHORT_RETENTION,
    corrupt: [A, B],
    twins: [A, B],
    leaders: [A, B],
    observers: 1,
    gossip: true,
    guard: false,
    ...setup,
  })
  const { world, a, b, c, d } = parts
  const [a2, b2, observer] = world.nodes.slice(4)
  prepare({ ...parts, observer })
  const client = world.watch(c, 'quorum:3')
  await world.start([a, b, c, d, observer])
  a.submit('common=1')
  await reach(world, () => headOf(d).height >= commonHeight, 60_000)

  // The twins begin from copies of the disks.
  for (const node of [a, b, d]) node.crash(() => 0)
  a2.disks = a.disks.crash(() => 0)
  b2.disks = b.disks.crash(() => 0)
  world.links.cut([a, b, c, observer], [a2, b2, d])
  const forkHeight = headOf(c).height + 1
  for (const node of [a, b]) node.start()
  c.submit('lost=1')

  /** The second side goes on in view 2, without A, until `isFar`. Then the first copies stop and the sides meet. */
  const overtake = async (isFar) => {
    for (const node of [a, b]) node.crash()
    for (const node of [a2, b2, d]) node.start()
    await reach(world, () => d.engine !== undefined)
    const { view } = d
    a2.filters.add((message) =>
      'proposal' in message && message.proposal.header.view === view ? undefined : message,
    )
    await reach(world, () => headOf(d).view > headOf(c).view, 30_000)
    a2.filters.clear()
    d.submit('won=1')
    await reach(world, isFar, 60_000)
    world.links.mend()
  }
  return { ...parts, observer, client, forkHeight, overtake, winners: [a2, b2, d] }
}

/** C has taken no snapshot, and the observer's is on the fork that will lose. */
async function splitBelowBase(seed = 1) {
  const parts = await split({ seed })
  const { world, c, observer, forkHeight } = parts
  observer.crash()
  await reach(world, () => c.store.blocks.baseHeight > forkHeight + 60, 60_000)
  observer.start()
  await reach(world, () => observer.engine?.blocks.trustedHeight > forkHeight)
  return parts
}

async function expectOnWinningFork({ world, d }, node) {
  const clients = [d, node].map((at) => world.watch(at, 'quorum:3'))
  await reach(world, () => node.engine !== undefined && valueAt(node, 'won') === '1', 30_000)
  await commitsAgain(world, clients)
  expect(['common', 'lost'].map((key) => valueAt(node, key))).toEqual(['1', null])
  expect(await node.store.audit(world.verifier)).toMatchObject({ stateEntries: expect.any(Number) })
}

test.each([
  [
    'lower than its base',
    (d, node) => headOf(d).height < node.store.blocks.baseHeight && valueAt(d, 'won') === '1',
  ],
  ['higher than its head', (d, node) => headOf(d).height > headOf(node).height],
])('a node whose snapshot is abandoned takes another, on a fork %s', async (_, isFar) => {
  const parts = await splitBelowBase()
  const { world, c, d, observer, overtake } = parts
  const client = world.watch(observer, 'quorum:3')
  await commitsAgain(world, [client])
  const abandoned = client.newest
  expect(valueAt(observer, 'lost')).toBe('1')

  await overtake(() => isFar(d, observer))
  for (const node of [observer, c]) await expectOnWinningFork(parts, node)
  expect(client.tips).toContainEqual(expect.objectContaining({ view: headOf(d).view }))
  expect(observer.store.blocks.get(abandoned)).toBeUndefined()
  // C votes on the winning fork, and nothing of its old snapshots stands in the way.
  await commitsAgain(world, [world.watch(d, 'quorum:4')])
  expect(world.check()).toEqual([])
})

/** C has pruned, and keeps the blocks where the forks part but not their state. */
async function splitBelowState(prepare = (_parts) => {}) {
  const store = { blockRetention: 30, stateRetentionBlocks: 4, settleBlocks: 2 }
  const parts = await split({ store, params: { txWindow: '20s' } }, prepare, 90)
  const { world, c, forkHeight } = parts
  await reach(world, () => c.store.state.oldestHeight > forkHeight + 2)
  expect(c.store.blocks.baseHeight).toBeGreaterThan(1)
  return parts
}

test('a fork below the retained state is followed by snapshot, and a stream is told of the revert', async () => {
  const parts = await splitBelowState()
  const { world, c, d, client, forkHeight, overtake } = parts
  const cursor = client.newest
  await overtake(() => valueAt(d, 'won') === '1')
  await expectOnWinningFork(parts, c)

  const rule = parseRule('quorum:3', world.chain)
  const step = nextStep(c.api.blocks, rule, c.api.committed(rule), cursor)
  expect(step).toMatchObject({
    type: 'revert',
    event: { blocks: expect.arrayContaining([{ height: cursor.height, hash: cursor.hash }]) },
  })
  expect(step.event.height).toBeLessThanOrEqual(forkHeight)
  expect(world.check()).toEqual([])
})

test('a node says that the chain has forked out of its reach, until it has a snapshot', async () => {
  const parts = await splitBelowState()
  const { world, c, d, overtake } = parts
  const network = { peerId: 'C', addresses: [], peers: [{ id: 'D', validator: 3 }], refused: [] }
  const finding = () =>
    c.engine &&
    diagnose(new EngineWatch(c.api, world.setup.timing).observe(network)).find(
      ({ code }) => code === 'forked-away',
    )
  expect(finding()).toBeUndefined()

  await overtake(() => valueAt(d, 'won') === '1')
  await reach(world, () => finding() !== undefined)
  expect(finding()).toMatchObject({ remedy: expect.stringContaining('Add an archive node') })
  await expectOnWinningFork(parts, c)
  expect(finding()).toBeUndefined()
})

test('only a node that takes no snapshots stops, and it says why', async () => {
  const parts = await splitBelowState(({ observer }) => {
    observer.snapshotSettings = { ...observer.snapshotSettings, obstacle: 'snapshot.use is "never"' }
  })
  await parts.overtake(() => valueAt(parts.d, 'won') === '1')
  await expectOnWinningFork(parts, parts.c)

  expect(parts.world.check()).toEqual([STOPPED])
})

test.each([true, false])(
  'a proposal on a block whose state is gone stops no node (snapshots: %s)',
  async (snapshots) => {
    // With qr of the keys, the adversary can make up a status set that allows an old parent.
    const { world, a, b, c, d } = scene({
      ...SHORT_RETENTION,
      snapshots,
      corrupt: [A, B, C],
      leaders: [A, B],
    })
    const forger = await Forger.of(world)
    await world.start()
    await reach(world, () => d.store.blocks.baseHeight > 3, 30_000)
    for (const node of [a, b, c]) node.crash()
    const old = d.store.blocks.canonical(d.store.state.oldestHeight - 2)

    const block = forger.sendBlock(forger.propose(2, old), [d])
    await world.run(8000)
    expect([d.view, votersOf(world, block), world.violations]).toEqual([2, [], []])

    for (const node of [a, b, c]) node.start()
    await reach(world, () => headOf(d).view > 1, 30_000)
    await commitsAgain(world, [world.watch(d, 'quorum:3')])
    expect([world.violations, world.counts['snapshots taken']]).toEqual([[], undefined])
  },
)

test.each([1, 2, 3, 4, 5, 6, 7, 8])(
  'a crash in synced write %i of a lower snapshot leaves no block of the old one',
  async (write) => {
    const parts = await splitBelowBase(write)
    const { world, d, observer, overtake } = parts
    const old = observer.store.blocks.canonical(observer.store.blocks.trustedHeight)
    let writes = 0
    observer.events.on('syncing', () => {
      if (observer.engine === undefined && ++writes === write) world.clock.after(0, () => observer.crash())
    })
    await overtake(() => valueAt(d, 'won') === '1')
    await reach(world, () => !observer.isUp, 30_000)

    observer.start()
    await expectOnWinningFork(parts, observer)
    expect(observer.store.blocks.trustedHeight).toBeLessThan(old.height)
    expect(observer.store.blocks.get(old)).toBeUndefined()
    expect(world.check()).toEqual([])
  },
)

test('a node that no longer takes snapshots stops at a fork below its base', async () => {
  const parts = await splitBelowBase()
  const { world, c, d, observer, overtake } = parts
  observer.crash()
  observer.snapshotSettings = { ...observer.snapshotSettings, obstacle: 'snapshot.use is "never"' }
  observer.start()
  await overtake(() => valueAt(d, 'won') === '1')
  await expectOnWinningFork(parts, c)

  expect(world.check()).toEqual([STOPPED])
})
