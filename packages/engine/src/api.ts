/** The engine as the API, the metrics and the simulator's clients see it. */
import type { EventEmitter } from 'node:events'
import type {
  AuditRecords,
  BlameCause,
  BlockId,
  BlockRef,
  Chain,
  ClientRule,
  CommitProof,
  Epoch,
  Evidence,
  FinalVote,
  Hash,
  Height,
  HeldBlock,
  Json,
  Obstacle,
  Rank,
  Rule,
  SignedChange,
  ValidatorIndex,
  View,
} from '@flexbft/core'
import type { BlockStore, EpochStore, ProvableState } from '@flexbft/storage'

export class SubmitError extends Error {
  override readonly name = 'SubmitError'

  constructor(
    readonly code: 'too-large' | 'refused' | 'full',
    message: string,
  ) {
    super(message)
  }
}

/** This node's word on a transaction that is in no certified block. */
export type PoolStatus =
  { readonly status: 'pending' } | { readonly status: 'rejected' | 'expired'; readonly reason: string }

export interface ViewChange {
  readonly view: View
  readonly timeMs: number
  /** The commonest cause in the blame certificate; `jump` when the node joined a view already under way. */
  readonly cause: BlameCause | 'jump'
}

/** Why the app keeps the chain from its next block. */
export interface AppTrouble {
  /** `failing`: a hook throws or runs out of time with no transaction to blame. `disputed`: proposed blocks are invalid here. */
  readonly kind: 'failing' | 'disputed'
  readonly height: Height
  readonly reason: string
  /** The app's function, file and line, where they are known. */
  readonly place: string | undefined
}

/** How far a rule has followed the chain's epochs. */
export interface RulePosition {
  readonly epoch: Epoch
  /** What it asks in that epoch. */
  readonly rule: ClientRule
  /** Set if that epoch has ended, and the rule cannot cross yet. */
  readonly obstacle: Obstacle | undefined
}

export interface EpochEvidence {
  readonly epoch: Epoch
  readonly evidence: Evidence
}

/** Of a validator that has left the set. */
export interface Retirement {
  /** The number of its last epoch. */
  readonly epoch: number
  /** Undefined once it may be switched off. */
  readonly waitsFor: string | undefined
}

/** Views, locks and validators' indexes are those of the current epoch. */
export interface EngineStatus {
  readonly view: View
  readonly leader: ValidatorIndex
  /** The highest-ranked certified block known; above the head while the node catches up. */
  readonly lock: BlockId
  readonly syncing: boolean
  /** Since the head last moved, or since the start. */
  readonly headAgeMs: number
  readonly timeoutMs: number
  readonly mempool: { readonly txs: number; readonly bytes: number }
  readonly validator: ValidatorIndex | undefined
  /** `waiting` for evidence from a quorum after a start or stall; `guarded` by `signer.guard`. */
  readonly signing: 'observer' | 'waiting' | 'guarded' | 'active'
  /** The newest vote seen from each validator. */
  readonly lastVotes: readonly (BlockId | undefined)[]
  /** The latest 64, oldest first. */
  readonly viewChanges: readonly ViewChange[]
  /** Set while this node's app disagrees with a certified block. */
  readonly divergence: { readonly height: Height; readonly reason: string } | undefined
  /** Set from when it is seen until the head next moves. */
  readonly appTrouble: AppTrouble | undefined
  /** Set while peers have pruned the blocks that this node needs next, or `forkedAway` is. */
  readonly needsSnapshot: boolean
  /** Set while the chain is on a fork that begins below what this node, or its peers, still keep. */
  readonly forkedAway: boolean
  /** Says so, while the current epoch's version of the app is not installed. */
  readonly missingApp: string | undefined
  readonly retirement: Retirement | undefined
}

/** Listeners run inside the engine's own turn: they must be quick and must not throw. */
export interface EngineEvents {
  /** A block joined the canonical chain. Blocks come in order of height, after any `reorg`. */
  certified: [block: HeldBlock, txIds: readonly Hash[]]
  /** The head left these blocks, lowest first, for another fork. */
  reorg: [abandoned: readonly HeldBlock[]]
  /** `committed` may now give another answer for rules of this kind. */
  commit: [kind: Rule['kind']]
  dropped: [id: Hash, status: Exclude<PoolStatus, { status: 'pending' }>]
  view: [change: ViewChange]
  /** Another epoch is the current one: the next or, after a fork, an earlier one. */
  epoch: [epoch: Epoch]
  evidence: [evidence: Evidence, epoch: Epoch]
  /** The engine has stopped, and signs nothing more. A `StorageError` may pass once the disk is mended. */
  failure: [error: Error]
}

/** Keeps evidence for a rule coming. A `sync` rule has none unless some node asks for it. */
export interface RuleWatch {
  /** Resolves, within a few seconds, once `committed` is as fresh as it can be made. */
  readonly ready: Promise<void>
  release(): void
}

/** Payloads that are being checked on worker threads, and have room kept for them in the mempool. */
export interface PendingChecks {
  readonly done: Promise<void>
  /** Frees that room, which must be done just before they are submitted, and also if they never are. It may be repeated. */
  release(): void
}

export interface EngineApi {
  readonly chain: Chain
  readonly events: EventEmitter<EngineEvents>
  readonly blocks: Omit<BlockStore, 'add' | 'addVotes' | 'setHead'>
  readonly epochs: Pick<EpochStore, 'current' | 'at' | 'find' | 'endOf'>
  status(): EngineStatus
  /** Passes on a signed change, or adds its signatures if it has ended its epoch already. Returns why it is refused. */
  submitChange(change: SignedChange): string | undefined
  /** Like the three methods that take a rule below, it throws `RuleError` or `RuleOutdatedError`. */
  position(rule: ClientRule): RulePosition
  /** Returns the id, also for a retry of something pending or included. Throws `SubmitError`. */
  submit(payload: Uint8Array, idempotencyKey?: string): Hash
  /** Runs the app's check on payloads that are about to be submitted, which costs less for several at once. */
  checkAhead(payloads: readonly Uint8Array[]): void
  /** Takes the cost of that check off this thread, for as many as there is room for. Undefined if it does so for none. */
  checkOnWorkers(payloads: readonly Uint8Array[]): PendingChecks | undefined
  /** Throws `SubmitError` while the mempool takes nothing at all. */
  checkRoom(): void
  poolStatus(id: Hash): PoolStatus | undefined
  /**
   * The newest block committed under a rule. It is canonical, except that a `final` commit stays where it is
   * when the chain forks away from it. It may have been pruned.
   */
  committed(rule: ClientRule): BlockId
  /** For `committed(rule)` or an ancestor; undefined for any other block, or once it is pruned. */
  prove(rule: ClientRule, block: BlockRef): CommitProof | undefined
  watch(rule: ClientRule): RuleWatch
  /** Undefined past retention. The head's is always there; its `findTx` locates certified transactions. */
  stateAt(block: BlockRef): ProvableState | undefined
  /** With the app of the epoch whose block has this state: by default, the head's. Throws `AppError`. */
  query(state: ProvableState, path: string, epochNumber?: number): Json
  evidence(): readonly EpochEvidence[]
  /** What has been kept that bears on a block of an epoch, whether or not the node follows that epoch. */
  audit(epochId: Hash, block: Rank, fromView: View): AuditRecords
  /** Each validator's newest. */
  finalVotes(): readonly FinalVote[]
}
