/**
 * What a node keeps. Every change is visible at once and reaches the disk later, in order. Nothing here
 * uses a clock or a timer, so the simulator runs it unchanged on a fake disk.
 */
import type { ExecutedBlock, StateKey, StateView, TxLocation, Writes } from '@flexbft/app'
import type {
  BlockRef,
  BlockTree,
  BlockWithPeaks,
  Hash,
  Header,
  Height,
  HeldBlock,
  OutcomeText,
  Proposal,
  Signed,
  SigningRecord,
  SnapshotBlock,
  StateChunk,
  StateProof,
  Verifier,
} from '@flexbft/core'
import type { EpochStore } from './epochs/epoch-store.js'

export class StorageError extends Error {
  override readonly name = 'StorageError'

  constructor(
    readonly code: 'in-use' | 'newer-format' | 'other-chain' | 'corrupt' | 'io',
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options)
  }
}

/** The genesis block is always held, with no body, outcomes or votes. */
export interface BlockStore extends BlockTree {
  /** The tip of the canonical chain. */
  readonly head: HeldBlock
  /** The lowest height above 0 that is still held: 1 until pruning or a snapshot raises it. */
  readonly baseHeight: Height
  /** Held blocks up to this height may have come with a snapshot, and so never have been executed here. 0 if none did. */
  readonly trustedHeight: Height
  canonical(height: Height): HeldBlock | undefined
  /** Every held block at a height, on any fork. */
  atHeight(height: Height): HeldBlock[]
  findByHash(hash: Hash): HeldBlock | undefined
  /** The highest block that both are or descend from; undefined if it has been pruned. */
  commonAncestor(a: BlockRef, b: BlockRef): HeldBlock | undefined
  /** The encoded `Body`. */
  body(block: BlockRef): Uint8Array | undefined
  outcomes(block: BlockRef): readonly OutcomeText[] | undefined
  /** In ascending order of signer. */
  votes(block: BlockRef): readonly Signed[]
  /** Holds a validated block whose parent is held. */
  add(proposal: Proposal, executed: Pick<ExecutedBlock, 'body' | 'outcomes'>): HeldBlock
  /** Merges checked votes for a held block, and says whether any signer was new. */
  addVotes(block: BlockRef, votes: readonly Signed[]): boolean
  /** Makes a held block the head, on whichever fork it is. */
  setHead(block: BlockRef): void
}

export interface ProvableState extends StateView {
  /** The header's `stateRoot`; for the genesis block, the root that its header leaves out. */
  readonly root: Hash
  /** As `findTx`, but through every held block of the branch, at a cost that grows with their transactions. */
  findHeldTx(id: Hash): TxLocation | undefined
  /** Undefined on a chain whose state commitment is a running hash. */
  prove(key: StateKey): StateProof | undefined
}

/**
 * The state after each recent block, on every fork. It is derived from the blocks: after a crash, or on a
 * fork that has been left, it may be missing, and the caller executes again from an ancestor that has it.
 */
export interface StateStore {
  /** The block whose state is on disk; undefined before `reset`. */
  readonly settled: BlockRef | undefined
  /** The lowest height whose state is retained. */
  readonly oldestHeight: Height
  /** True while so much awaits the disk that the caller should add no more. */
  readonly backlogged: boolean
  /** Undefined when the state is missing or past retention. */
  at(block: BlockRef): ProvableState | undefined
  /** Keeps what was staged on the state of `block`'s parent, unless that state has gone missing since. */
  keep(block: Omit<HeldBlock, 'proposal' | 'peaks'>, executed: Pick<ExecutedBlock, 'state' | 'txIds'>): void
  /** Forgets all state and starts again from the genesis block's. */
  reset(genesisWrites: Writes): Promise<void>
}

/** A subtree of the state's trie: the hex digits that lead to it, and the hash that it must have. */
export interface StatePart {
  readonly path: string
  readonly hash: Hash
}

/** How far a snapshot has come. It outlives a restart. */
export interface SnapshotProgress {
  readonly header: Header
  readonly missingParts: readonly StatePart[]
  /** The blocks of the `txWindow` come newest first. Null once all are there. */
  readonly nextBlock: BlockRef | null
  readonly entryCount: number
}

/** Giving and taking the state after a block, on a chain with a Merkle commitment. */
export interface Snapshots {
  /** The subtree's entries or, when they are too many, its children's hashes. Undefined if it is not held. */
  chunk(block: BlockRef, path: string): StateChunk | undefined
  /**
   * The path from `block`, if it is an ancestor, to a canonical `tip`. It reaches below the pruned blocks.
   * A block that comes without its peaks is given those of the canonical block at its height.
   */
  ancestry(block: BlockWithPeaks, tip: BlockRef): Hash[] | undefined
  /**
   * Takes a path from a block below the base, which the signing record names, to the header of a canonical
   * block, and says whether the path holds. If so, `hashAt` knows the block from now on.
   */
  pin(block: BlockRef, tip: Header, path: readonly Hash[]): boolean

  /** Set from `begin` until `finish` has ended. Meanwhile the store has no state. */
  readonly progress: SnapshotProgress | undefined
  /** Whether this is the first chunk of the header's state. It changes nothing. */
  isRootChunk(header: Header, chunk: StateChunk): boolean
  /** Forgets all state, to take in that of a header which the caller knows to be committed. */
  begin(header: Header): Promise<void>
  /** Forgets an incomplete snapshot. The chain is as it was, and the store has no state. */
  abandon(): Promise<void>
  /** Both give what is wrong with the data, and then take none of it. The caller checks signatures. */
  addChunk(part: StatePart, chunk: StateChunk): Promise<string | undefined>
  addBlocks(blocks: readonly SnapshotBlock[]): Promise<string | undefined>
  /** The blocks named by the signing record that `finish` would cut off unless shown to be ancestors. */
  unprovenAncestors(): BlockWithPeaks[]
  /** Takes a path from one of those to the header, and says whether it holds. */
  addAncestryPath(block: BlockWithPeaks, path: readonly Hash[]): Promise<boolean>
  /** Once nothing is missing, replaces the chain with the snapshot's blocks. The signing record stays. */
  finish(): Promise<void>
}

/** What an audit has read and found sound. */
export interface Audit {
  readonly records: number
  readonly blocks: number
  /** Those checked against the state root; undefined with no state, or under a running hash. */
  readonly stateEntries: number | undefined
}

export interface Store {
  readonly blocks: BlockStore
  readonly state: StateStore
  readonly snapshots: Snapshots
  readonly epochs: EpochStore
  /** The last one written for the current epoch, if any has been. */
  readonly record: SigningRecord | undefined
  /** Small named values, written with the blocks. The caller versions them. */
  getMeta(name: string): Uint8Array | undefined
  /** Undefined deletes it. */
  setMeta(name: string, value: Uint8Array | undefined): void
  /**
   * Writes every change to blocks, votes and meta values so far, as one atomic batch after any earlier one.
   * With a record, the batch includes it and is synced. After a failure every later write fails too.
   * The record is that of the current epoch, unless another is named.
   */
  write(record?: SigningRecord, epochId?: Hash): Promise<void>
  /** As `write`, and synced. */
  sync(): Promise<void>
  /**
   * Says that `block`, whose state is present, is the best place for the state on disk to move to, on
   * whichever fork it is. The store moves there when enough has gathered or `now` is set, and prunes as it
   * goes. It resolves when that work is done, at once if there was none or earlier work is still under way
   * and the store is not backlogged. It never moves back to an ancestor of the settled block. The state
   * of blocks on other forks than `block`'s goes missing.
   */
  settle(block: BlockRef, now?: boolean): Promise<void>
  /** Reads and checks all that an idle store holds. Throws `StorageError` at the first fault. */
  audit(verifier: Verifier): Promise<Audit>
  /** Writes what is pending, then closes. */
  close(): Promise<void>
}
