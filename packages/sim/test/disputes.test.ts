/** A transaction whose effects differ between validators, and a leader that only pretends so. */
import { Executor, kv } from '@flexbft/app'
import { expect, test } from 'vitest'
import { verifyChecksum } from '../src/world/keys.js'
import { A, commitsAgain, reach, scene } from './support/scenes.js'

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
