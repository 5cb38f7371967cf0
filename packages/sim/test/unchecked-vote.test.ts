/** A validator holds the blocks of its snapshot, and has checked none of them. */
import { expect, test } from 'vitest'
import { commitsAgain, reach } from './support/scenes.js'
import { leftBehind } from './support/snapshots.js'

test.each([1, 2, 3])(
  'after a snapshot a validator signs only for blocks that it executed (seed %i)',
  async (seed) => {
    const { world, d } = await leftBehind({ seed })
    const clients = ['quorum:4', 'final:4'].map((rule) => world.watch(d, rule))
    d.start()
    await reach(world, () => d.engine?.blocks.trustedHeight > 0)
    await commitsAgain(world, clients)

    // What it holds at a restart is no better checked.
    d.crash()
    d.start()
    await reach(world, () => d.engine !== undefined)
    await commitsAgain(world, clients)

    expect(world.check()).toEqual([])
  },
)
