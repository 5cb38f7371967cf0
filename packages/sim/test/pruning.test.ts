import { expect, test } from 'vitest'
import { commitsAgain, reach, scene, valueAt } from './support/scenes.js'

test('a node with short retention prunes while it catches up from an archive', async () => {
  // A node reads these when it starts, so the late one can be given others.
  const store = { blockRetention: 'archive' }
  const { world, a, b: late } = scene({ powers: [1], observers: 1, store, params: { txWindow: '10s' } })
  const client = world.watch(a, 'quorum:1')
  await world.start([a])
  a.submit('early=1')
  await reach(world, () => client.height >= 100, 60_000)

  Object.assign(store, { blockRetention: 5, stateRetentionBlocks: 5, settleBlocks: 4 })
  const target = client.height
  late.start()
  expect(await world.runUntil(() => late.store?.blocks.baseHeight > 1, 10_000)).toBe(true)
  expect(late.store.blocks.head.height).toBeLessThan(target)

  await commitsAgain(world, [client, world.watch(late, 'quorum:1')])
  expect([valueAt(late, 'early'), a.store.blocks.baseHeight]).toEqual(['1', 1])
  expect(world.check()).toEqual([])
})
