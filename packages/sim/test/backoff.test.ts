/** When a validator holds back its blame. */
import { expect, test } from 'vitest'
import { invalidBlocks } from '../src/adversaries/behaviours.js'
import { Forger } from '../src/adversaries/forger.js'
import { A, B, commitsAgain, reach, scene, sent } from './support/scenes.js'

test('views that fail at once slow down, and the delay is gone after a good leader', async () => {
  const { world, a, b } = scene({ corrupt: [A], leaders: [...Array(10).fill(A), B] })
  invalidBlocks(world, a, await Forger.of(world))
  const client = world.watch(b, 'quorum:3')
  await world.start()
  await world.run(2000)
  expect(b.view).toBeLessThan(11)

  await reach(world, () => b.view === 11, 4 * world.setup.timing.timeoutCapMs)
  await commitsAgain(world, [client], 200)
  await world.run(5000)
  expect(b.api.status().timeoutMs).toBe(world.setup.timing.timeoutMs)
  expect(world.check()).toEqual([])
})

test('an absent first leader is blamed only once the genesis time has come', async () => {
  const { world, b, c, d } = scene()
  for (const node of world.nodes) node.clockErrorMs = -5000
  const client = world.watch(b, 'quorum:3')
  await world.start([b, c, d])
  await world.run(4500)
  expect(sent(world, B, 'blame')).toEqual([])

  await commitsAgain(world, [client], 2000)
  expect(b.view).toBe(2)
})
