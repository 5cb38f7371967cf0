/** Pending transactions that are carried over a restart. */
import { expect, test } from 'vitest'
import { reach, scene } from './support/scenes.js'

test.each([
  ['the leader', 0],
  ['another validator', 2],
])('%s, stopped at several points of a round, gets each transaction executed once', async (_, index) => {
  for (let stopAtMs = 0; stopAtMs < 24; stopAtMs += 6) {
    const { world, b } = scene({ seed: 1 + stopAtMs })
    const node = world.nodes[index]
    const client = world.watch(b, 'quorum:3')
    await world.start()
    await world.run(200)

    const ids = [node.submit('first=1')]
    await world.run(stopAtMs)
    ids.push(node.submit('second=1'))
    const engine = node.api
    let isStopped = false
    engine.stop().then(() => {
      isStopped = true
    })
    await reach(world, () => isStopped)
    node.crash(() => 0)
    await world.run(stopAtMs % 12 === 0 ? 50 : 1000)

    node.events.once('started', (next) => next.restoreTxs(engine.pendingTxs()))
    node.start()
    await reach(world, () => ids.every((id) => client.hasCommitted(id)))
    await reach(world, () => node.api.pendingTxs().length === 0)
    expect(world.check()).toEqual([])
  }
})
