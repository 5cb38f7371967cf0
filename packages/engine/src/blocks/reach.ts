/** Which blocks a node can still make the state of. Pruning and snapshots put the older forks out of its reach. */
import { type BlockRef, type Height, parentOf } from '@flexbft/core'
import { StorageError, type Store } from '@flexbft/storage'

/** The height of the nearest ancestor of `tip`, or of `tip` itself, that has its state and is not below `floor`. */
export function nearestWithState(
  { blocks, state }: Pick<Store, 'blocks' | 'state'>,
  tip: BlockRef,
  floor: Height = 0,
): Height | undefined {
  if (state.settled === undefined) return undefined
  const lowest = Math.max(floor, state.oldestHeight)
  for (let block = blocks.get(tip); block !== undefined && block.height >= lowest; ) {
    if (state.at(block) !== undefined) return block.height
    block = block.height === 0 ? undefined : blocks.get(parentOf(block.header))
  }
  return undefined
}

/** Whether executing held blocks again, from the genesis if need be, gives the state after a held block. */
export function isInReach(store: Pick<Store, 'blocks' | 'state'>, block: BlockRef): boolean {
  return store.blocks.baseHeight === 1 || nearestWithState(store, block) !== undefined
}

/** What stops a node that takes no snapshots. */
export function forkedOutOfReach({ blocks }: Pick<Store, 'blocks'>): StorageError {
  return new StorageError(
    'corrupt',
    `the chain forked below the blocks and state that this node keeps (its blocks begin at ${blocks.baseHeight}), and it takes no snapshots; let it take one, or sync it afresh from an archive node`,
  )
}
