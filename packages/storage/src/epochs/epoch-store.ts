/** What a node keeps of each epoch. None of it is ever pruned. */
import type { Closure, Epoch, Hash, HeldBlock, Signed, SigningRecord } from '@flexbft/core'

/** How this node has left an epoch. */
export interface EpochEnd extends Closure {
  /** When it began the next one, as Unix time. */
  readonly leftAtMs: number
  /** `on-sight` if the closing block was older than the overlap when this node first met it. */
  readonly sealed: 'no' | 'yes' | 'on-sight'
}

export interface TailBlock {
  readonly block: HeldBlock
  /** In ascending order of signer. */
  readonly votes: readonly Signed[]
}

/** The epochs that the node follows form a line, from the genesis's to the current one. */
export interface EpochStore {
  readonly current: Epoch
  at(number: number): Epoch | undefined
  /** Undefined for an epoch on a fork that the node does not follow. */
  find(id: Hash): Epoch | undefined
  /** Undefined for the current epoch. */
  endOf(epoch: Epoch): EpochEnd | undefined
  /** Ends the current epoch, or replaces what is known of an earlier one's end with more of the same. */
  setEnd(epoch: Epoch, end: EpochEnd): void
  /** Makes an earlier epoch the current one again. What was signed in the later ones is kept. */
  reopen(epoch: Epoch): void
  /** It stays so while a fork of an earlier epoch takes the node away from this one, and back. */
  wasSealed(id: Hash): boolean
  /** The last one written for an epoch, followed or not. */
  recordOf(id: Hash): SigningRecord | undefined
  /** A tail block, or a closing block that an epoch has ended with. */
  tailBlock(hash: Hash): TailBlock | undefined
  putTailBlock(tail: TailBlock): void
}
