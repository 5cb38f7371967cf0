import type { StagedState, StateKey, Writes } from '@flexbft/app'
import { type Codec, type Hash, type Height, ZERO_HASH } from '@flexbft/core'
import type { Entry, KeyRange, SortedChanges } from '../../key-range.js'
import { EMPTY_TRIE, type TrieVersion } from '../trie/version.js'

/** The state after some block. */
export interface Commitment {
  readonly root: Hash
  /** Always empty on a running-hash chain. */
  readonly trie: TrieVersion
}

/** What the genesis state, or a snapshot's, is built on. */
export const NO_STATE: Commitment = { root: ZERO_HASH, trie: EMPTY_TRIE }

/** What to read: the trie of the block in question, and the height of its last ancestor that is in the database. */
export interface ReadPoint {
  readonly trie: TrieVersion
  readonly height: Height
}

export interface Staged extends StagedState {
  /** What it was staged with and on. It can be kept only while those are what the store has for the parent. */
  readonly layout: StateLayout
  readonly parent: Commitment
  readonly values: Writes
  /** `historyBytes` is what the retained heights take, by which a layout judges how much garbage is worth freeing. */
  keep(historyBytes: number): KeptWrites
}

/** A block's writes until they go to the state database. */
export interface KeptWrites extends Commitment, SortedChanges {
  /** What they take in memory, beyond the keys and values. */
  readonly extraBytes: number
  /** Puts them in the database, and returns what keeping the parent's state costs. The first version has no parent. */
  write(height: Height, hasParent: boolean): number
}

/** How the keys and values of one kind of state commitment are stored. The database holds one branch of them. */
export interface StateLayout {
  /** For the record of each version. */
  readonly trieCodec: Codec<TrieVersion>
  /** What waits for the next batch outside it. Blocks that are dropped leave their part behind. */
  readonly unwrittenBytes: number
  /** It changes nothing. */
  stage(parent: Commitment, writes: Writes): Staged
  /** Both may be interrupted at any point, once the disk has prepared its ranges. */
  get(key: StateKey, point: ReadPoint): Uint8Array | undefined
  range(range: KeyRange, limit: number, point: ReadPoint): Entry[]
  /**
   * For a block whose `write` returned `historyBytes` above 0. `undo` takes it back, as the tip. `forgetParent` drops
   * what only the state before it needed, as it becomes the floor. Both return about how much the database has freed.
   */
  undo(height: Height, historyBytes: number, floor: Height): number
  forgetParent(height: Height, historyBytes: number, tip: Commitment): number
  /** Frees what is kept outside the database for versions before `floor`, which is durable. */
  release(floor: Commitment): Promise<void>
  /** Checks what is kept outside the database, and returns the count of its records. */
  verify(floor: Commitment): number
}
