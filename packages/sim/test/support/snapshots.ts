import { commitsAgain, reach, scene } from './scenes.js'

export const SHORT_RETENTION = {
  snapshots: true,
  store: { blockRetention: 2, stateRetentionBlocks: 12, settleBlocks: 2 },
  params: { txWindow: '2s' },
}

export const checkers = (world) => [...new Set(world.check().map(({ checker }) => checker))]

/** The last node is down until the others have pruned the next block that it needs. It is yet to start again. */
export async function leftBehind(setup = {}, prepare = (_parts) => {}) {
  const parts = scene({ ...SHORT_RETENTION, ...setup })
  const { world, a, b, c } = parts
  const late = world.nodes.at(-1)
  const client = world.watch(a, 'quorum:3')
  prepare(parts)
  await world.start()
  await commitsAgain(world, [client])

  const { height } = late.store.blocks.head
  late.crash()
  a.submit('missed=1')
  await reach(world, () => [a, b, c].every(({ store }) => store.blocks.baseHeight > height + 4), 30_000)
  return { ...parts, late, client }
}
