/** What execution needs of a store. `@flexbft/storage` provides it. */
import type { Hash, Height } from '@flexbft/core'

/** A key's bytes, one character each (latin1), so that keys index maps and sort bytewise. */
export type StateKey = string

/** A block's net effect on state; null deletes. Nobody changes a value once it is in here. */
export type Writes = ReadonlyMap<StateKey, Uint8Array | null>

export interface TxLocation {
  readonly height: Height
  readonly index: number
  /** The time of the block. */
  readonly timeMs: number
}

/** Writes applied to a parent's state, not yet kept. Dropping it leaves no trace. */
export interface StagedState {
  readonly root: Hash
}

/**
 * The state after one block. It is good until the next `await`. Any error that it throws is the store's
 * failure, and never a reason to refuse a transaction or a block.
 *
 * An app that runs out of time is stopped wherever it is, with no `finally`. After `prepareReads`, the store must
 * stay sound if that happens at any point of `get` or `scan`.
 */
export interface StateView {
  /** Does now what a first read would otherwise do, if that cannot be interrupted safely. */
  prepareReads?(): void
  /** The caller must not change the value. */
  get(key: StateKey): Uint8Array | undefined
  /** Up to `limit` entries under `prefix` with keys above `after`, in key order. Fewer means there are no more. */
  scan(prefix: StateKey, after: StateKey | undefined, limit: number): [StateKey, Uint8Array][]
  /** The latest inclusion of an id on this branch. It is remembered for at least the genesis's `txWindow`. */
  findTx(id: Hash): TxLocation | undefined
  stage(writes: Writes): StagedState
}
