/** The production snapshot service and its hand-over, in the simulator. */
import { Executor, kv } from '@flexbft/app'
import { expect, test } from 'vitest'
import { tampering } from '../src/adversaries/behaviours.js'
import { verifyChecksum } from '../src/world/keys.js'
import { LOST } from '../src/world/links.js'
import { B, commitsAgain, reach, scene, valueAt } from './support/scenes.js'
import { checkers, leftBehind, SHORT_RETENTION } from './support/snapshots.js'

const hasTaken = (node) => node.engine?.blocks.trustedHeight > 0

test('a node that was down catches up by snapshot, the same way each time', async () => {
  const run = async () => {
    const trace = []
    const { world, late } = await leftBehind({
      observers: 1,
      encode: true,
      trace: (line) => trace.push(line),
    })
    const clients = ['quorum:4', 'final:4', 'sync:20ms'].map((rule) => world.watch(late, rule))
    late.start()
    await reach(world, () => hasTaken(late))
    await commitsAgain(world, clients)

    expect([valueAt(late, 'missed'), world.counts['snapshots taken']]).toEqual(['1', 1])
    expect(world.check()).toEqual([])
    return trace
  }
  expect(await run()).toEqual(await run())
})

test.each([1, 2, 3, 4, 5, 6, 7])('a crash in synced write %i of a snapshot loses nothing', async (write) => {
  const { world, late } = await leftBehind({ observers: 1, seed: write })
  const client = world.watch(late, 'quorum:4')
  late.start()
  await reach(world, () => late.engine !== undefined)
  let writes = 0
  late.events.on('syncing', () => {
    if (late.engine === undefined && ++writes === write) world.clock.after(0, () => late.crash())
  })
  await reach(world, () => !late.isUp)

  late.start()
  await reach(world, () => hasTaken(late))
  await commitsAgain(world, [client])
  expect(valueAt(late, 'missed')).toBe('1')
  expect(world.check()).toEqual([])
})

test('the state checker notices a wrong value that came with a snapshot', async () => {
  const wrong = { ...kv, execute: (state) => state.set('missed', 'wrong') }
  const { world, late } = await leftBehind({ observers: 1 }, ({ world }) => {
    for (const node of world.nodes) node.execution = new Executor(wrong, world.chain, verifyChecksum)
  })
  late.start()
  await reach(world, () => hasTaken(late))
  for (const node of world.nodes) if (node !== late) node.crash()

  expect(world.check()).toContainEqual({ checker: 'state', detail: expect.stringMatching(/^o1 has missed=/) })
})

test('a client knows a commit that is older than the txWindow, and no other', async () => {
  const { world, a } = scene(SHORT_RETENTION)
  const client = world.watch(a, 'quorum:4')
  await world.start()
  const id = a.submit('early=1')
  await reach(world, () => a.store.blocks.baseHeight > 10, 30_000)

  expect([client.hasCommitted(id), client.hasCommitted('ab'.repeat(32))]).toEqual([true, false])
})

test('the checkers notice a validator that votes without executing', async () => {
  const { world, a, b } = scene()
  await world.start()
  b.events.removeAllListeners('validated')
  await commitsAgain(world, [world.watch(a, 'quorum:4')])

  expect(checkers(world)).toEqual(['unchecked-vote'])
})

test.each([
  [
    'is silent',
    ({ world, b, late }) =>
      tampering(world, (packet) => {
        if (packet.from === b && packet.to === late) packet.delayMs = LOST
      }),
  ],
  [
    'has no blocks to give, and says that it has pruned none',
    ({ world, b }) =>
      tampering(world, (packet) => {
        const { from, content } = packet
        if (from === b && content.type === 'response' && content.response.type === 'blocks')
          packet.content = { type: 'response', response: { type: 'blocks', blocks: [], baseHeight: 1 } }
      }),
  ],
])('a peer that %s does not keep a node from its snapshot', async (_, misbehave) => {
  // Peers keep a state for longer than it takes a request to time out.
  const store = { ...SHORT_RETENTION.store, stateRetentionBlocks: 40 }
  const parts = await leftBehind({ corrupt: [B], store })
  const { world, late } = parts
  misbehave(parts)
  late.start()
  await reach(world, () => hasTaken(late), 20_000)
  await commitsAgain(world, [world.watch(late, 'quorum:3')])
  expect(world.check()).toEqual([])
})
