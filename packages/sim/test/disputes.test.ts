/** A transaction whose effects differ between validators, and a leader that only pretends so. */
import { Executor, kv } from '@flexbft/app'
import { expect, test } from 'vitest'
import { filtering, tampering } from '../src/adversaries/behaviours.js'
import { Forger } from '../src/adversaries/forger.js'
import { verifyChecksum } from '../src/world/keys.js'
import { A, B, C, commitsAgain, D, reach, scene } from './support/scenes.js'

const textOf = (payload) => Buffer.from(payload).toString()

/** The node's `kv` stores `oddValue()` for the payload `odd=1`. */
function drifting(world, node, oddValue) {
  const app = {
    ...kv,
    execute: (state, payload, ...rest) =>
      textOf(payload) === 'odd=1' ? state.set('odd', oddValue()) : kv.execute(state, payload, ...rest),
  }
  node.execution = new Executor(app, world.chain, verifyChecksum)
}

test.each([
  ['at every execution', (world) => () => String(world.random.integer(0, 1e9)), /twice on one state/],
  ['from machine to machine', (_, node) => () => node.id, /blocks of \d leaders were refused/],
])('a transaction whose effects differ %s is set aside, and the rest commit', async (_, valueFor, reason) => {
  const { world, b, c } = scene()
  for (const node of world.nodes) drifting(world, node, valueFor(world, node))
  const client = world.watch(b, 'quorum:4')
  await world.start()
  await commitsAgain(world, [client])

  const [odd, beside] = [c.submit('odd=1'), c.submit('beside=1')]
  await reach(
    world,
    () => client.hasCommitted(beside) && c.engine.poolStatus(odd).status !== 'pending',
    60_000,
  )
  expect(c.engine.poolStatus(odd)).toEqual({ status: 'rejected', reason: expect.stringMatching(reason) })
  await commitsAgain(world, [client])
  expect(b.view).toBeLessThanOrEqual(6)
})

test("a corrupt leader that misstates a transaction's effects does not get it set aside", async () => {
  const { world, a, b, c } = scene({ corrupt: [A] })
  drifting(world, a, () => 'false')
  const client = world.watch(b, 'quorum:3')
  await world.start()
  await commitsAgain(world, [client])

  const id = c.submit('odd=1')
  await reach(world, () => client.hasCommitted(id))
  expect(b.engine.status().viewChanges[0].cause).toBe('invalid-block')
})

test("a transaction that a corrupt leader misstated is not set aside for sharing an honest leader's block with an odd one", async () => {
  const { world, a, b, c } = scene({ corrupt: [A], leaders: [A, B, C, D] })
  for (const node of world.honest) drifting(world, node, () => node.id)
  const lying = { ...kv, execute: (state) => state.set('victim', 'false') }
  a.execution = new Executor(lying, world.chain, verifyChecksum)
  const client = world.watch(c, 'quorum:3')
  const dropped = []
  await world.start()
  b.api.events.on('dropped', (id) => dropped.push(id))
  await world.run(1000)

  const [victim, odd] = [b.submit('victim=1'), b.submit('odd=1')]
  await reach(world, () => b.view > 2)
  expect(dropped).not.toContain(victim)
  await reach(world, () => client.hasCommitted(victim), 60_000)
  expect(dropped).not.toContain(victim)
  expect(client.hasCommitted(odd)).toBe(false)
})

test('corrupt validators that call an honest block invalid do not get its transaction set aside', async () => {
  const corrupt = [3, 4, 5]
  const { world, a, b, c } = scene({ powers: [3, 3, 3, 1, 1, 1], corrupt, leaders: [...corrupt, A, B] })
  const lying = { ...kv, execute: (state) => state.set('victim', 'false') }
  const forger = await Forger.of(world)
  for (const node of world.nodes.filter(({ isCorrupt }) => isCorrupt)) {
    node.execution = new Executor(lying, world.chain, verifyChecksum)
    filtering(node, (message) => (message.type === 'blame' ? undefined : message))
  }
  // The honest leader's block is lost on its way, so its view times out.
  tampering(world, (packet) => {
    if (packet.from === a && b.view === 4 && ['block', 'response'].includes(packet.content.type))
      packet.delayMs = Number.POSITIVE_INFINITY
  })
  const client = world.watch(c, 'quorum:9')
  await world.start()
  await world.run(1000)

  const victim = a.submit('victim=1')
  await reach(world, () => a.view === 4)
  for (const signer of corrupt) {
    const blame = { view: 4, cause: 'invalid-block' }
    forger.send({ type: 'blame', blame: { ...blame, ...forger.sign(signer, { type: 'blame', ...blame }) } }, [
      a,
      b,
      c,
    ])
  }
  await reach(world, () => a.view > 4)
  expect(a.api.poolStatus(victim)?.status).not.toBe('rejected')
  await reach(world, () => client.hasCommitted(victim))
})

test('with an odd transaction at each leader and a validator down, all are set aside', async () => {
  const { world, a, b, c } = scene()
  for (const node of world.nodes) drifting(world, node, () => node.id)
  const client = world.watch(b, 'quorum:3')
  await world.start([a, b, c])
  await commitsAgain(world, [client])

  const odd = [a, b, c].map((node) => ({ node, id: node.submit('odd=1') }))
  await commitsAgain(world, [client], 120_000)
  await reach(
    world,
    () => odd.every(({ node, id }) => node.api.poolStatus(id).status === 'rejected'),
    120_000,
  )
  await commitsAgain(world, [client])
})
