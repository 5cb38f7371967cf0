/**
 * What the rest of the store needs of the code that keeps application state. `history/` implements it with
 * `layout/` and `tx-index/`, and `open.ts` chooses the implementation.
 */
import type { StateKey } from '@flexbft/app'
import type { BlockRef, Hash, Height, Json, StateChunk } from '@flexbft/core'
import type { BufferedDisk } from '../disk/buffered-disk.js'
import type { StateStore } from '../store.js'

export interface DatedBlock extends BlockRef {
  readonly timeMs: number
}

/** What an engine needs of the chain database. */
export interface ChainAccess {
  readonly baseHeight: () => Height
  /** Makes every block held so far durable. An engine calls it before it writes their state. */
  sync(): Promise<void>
  /** Prunes up to `blocksMax` heights. An engine calls it once its `oldest` state is durable. */
  prune(blocksMax: number): Promise<void>
}

/** `disk` is the state database. Its keys `m/snapshot` and `z...` belong to the snapshot that is coming in. */
export type CreateStateEngine = (disk: BufferedDisk, chainAccess: ChainAccess) => StateEngine

export interface StateEngine extends StateStore {
  /** The block at `oldestHeight`; undefined with no state. */
  readonly oldest: DatedBlock | undefined
  /** Rebuilds what is kept only in memory. It is called once, before the store is handed out. */
  recover(): Promise<void>
  /** As `Store.settle`. */
  settle(block: BlockRef, now: boolean): Promise<void>
  /**
   * Runs `task` after all earlier ones, and never within the caller's turn, whose views must stay good. Once a
   * task has failed, so does every write to the state database.
   */
  enqueue(task: () => Promise<void>): Promise<void>
  /** Empties the state database. Only within a queued task. */
  wipe(): Promise<void>
  /** As `Snapshots.chunk`. */
  chunk(block: BlockRef, path: string): StateChunk | undefined
  /** For an engine with no state. It is good until the next `wipe`. */
  importer(): StateImport
  /** Whether a key of the state database names a value of the settled Merkle state. An audit counts those. */
  namesSettledValue(diskKey: string): boolean
  /** Checks the records in the files beside the state database, and returns their count. */
  verifyFiles(): number
}

/** An engine's own note of the entries imported so far, which the caller stores. Undefined before the first. */
export type ImportCursor = Json | undefined

/** Builds the state after one block from a snapshot. The caller flushes the state database between steps. */
export interface StateImport {
  /** Adds entries that are not there yet. */
  addEntries(cursor: ImportCursor, entries: ReadonlyMap<StateKey, Uint8Array>): ImportCursor
  /** The state root of the entries so far. */
  root(cursor: ImportCursor): Hash
  /** Indexes a block's transactions. Blocks come in order, from `lowestHeight` up. */
  addTxs(block: DatedBlock, txIds: readonly Hash[], lowestHeight: Height): void
  /** Makes the entries the settled state, in one synced write with all else that is pending. */
  finish(cursor: ImportCursor, block: DatedBlock): Promise<void>
}
