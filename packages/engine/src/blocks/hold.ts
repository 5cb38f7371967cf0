import type { ExecutedBlock } from '@flexbft/app'
import type { HeldBlock, Proposal } from '@flexbft/core'
import type { Store } from '@flexbft/storage'

/** Adds an executed block to the tree, with its state. It reaches the disk with the store's next write. */
export function holdBlock(store: Store, proposal: Proposal, executed: ExecutedBlock): HeldBlock {
  const block = store.blocks.add(proposal, executed)
  store.state.keep(block, executed)
  return block
}
