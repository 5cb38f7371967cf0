import type { ExecutedBlock } from '@flexbft/app'
import { type Header, type HeldBlock, idOf, type Proposal } from '@flexbft/core'
import type { Store } from '@flexbft/storage'

/** What executing a block has given. A tail block is not executed, and has no state. */
export type BlockContents = Pick<ExecutedBlock, 'body' | 'outcomes' | 'txIds' | 'txCount'> &
  Partial<Pick<ExecutedBlock, 'state'>>

export const TAIL_CONTENTS: BlockContents = { body: new Uint8Array(), outcomes: [], txIds: [], txCount: 0 }

/** Adds an executed block to the tree, with its state. It reaches the disk with the store's next write. */
export function holdBlock(
  store: Pick<Store, 'blocks' | 'state'>,
  proposal: Proposal,
  executed: BlockContents,
): HeldBlock {
  const block = store.blocks.add(proposal, executed)
  keepState(store, proposal.header, executed)
  return block
}

export function keepState(
  store: Pick<Store, 'state'>,
  header: Header,
  { state, txIds }: BlockContents,
): void {
  if (state !== undefined) store.state.keep({ ...idOf(header), header }, { state, txIds })
}
