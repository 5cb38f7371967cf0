/** The validator's memory, and the turn in which one event acts on it. */
import type { BlockTree, HeldBlock } from '../chain/block-tree.js'
import type { Epoch } from '../chain/epoch.js'
import type { BlockId, BlockRef } from '../chain/header.js'
import type { View } from '../chain/units.js'
import type { ValidatorSet } from '../chain/validator-set.js'
import type { Statement } from '../messages/statement.js'
import type { Blame, BlameCause, FinalVote, Signed, Status, Vote } from '../messages/types.js'
import type { Challenges } from './challenges.js'
import type { EpochStage, Now, Output, Signer, ValidatorContext } from './events.js'
import type { Interests } from './interests.js'
import type { ValidatorLimits } from './limits.js'
import type { QuietWindows } from './quiet-windows.js'
import { Sightings } from './sightings.js'
import type { SigningRecord } from './signing-record.js'
import type { Timeout } from './timeout.js'
import type { ViewTallies } from './view-tallies.js'
import type { VotePool } from './vote-pool.js'

/** What is forgotten when the view ends. */
export interface ViewState {
  readonly sightings: Sightings
  /** Checked blocks that await a vote, lowest first. */
  candidates: HeldBlock[]
  readonly beganAtMs: number
  /** The cause of a blame that waits for the backoff. */
  dueBlame: BlameCause | undefined
  ownBlame: Blame | undefined
  /** When that was last sent. */
  blamedAtMs: number
  certificateCount: number
  /** When the view began or its newest certificate formed. */
  progressAtMs: number
  proposedAtMs: number
}

export interface State {
  readonly limits: ValidatorLimits
  record: SigningRecord
  /** The lock in the last record that was given out to be synced. */
  persistedLock: BlockId
  current: ViewState
  /** Votes for blocks that would outrank the lock. */
  readonly votes: VotePool
  readonly blames: ViewTallies<Blame>
  readonly statuses: ViewTallies<Status>
  /** The highest-ranked vote seen from each validator, and when. */
  readonly lastVotes: ({ readonly vote: Vote; readonly atMs: number } | undefined)[]
  readonly lastFinalVotes: (FinalVote | undefined)[]
  readonly timeout: Timeout
  readonly windows: QuietWindows
  readonly interests: Interests
  readonly challenges: Challenges
  /** Committed at `quorum:qr`, and not yet given a final vote. */
  unfinalized: { readonly block: BlockId; readonly sinceMs: number } | undefined
  guardedUntilMs: number | undefined
  /** How long a guarded validator's challenge may go unanswered before it counts itself out of touch. */
  patienceMs: number
  finalizedAtMs: number
  validatedAtMs: number
  /** When something was last signed or sent again. */
  sentAtMs: number
  steppedAt: Now
}

export interface Turn {
  readonly epoch: Epoch
  readonly stage: EpochStage
  readonly validators: ValidatorSet
  readonly context: ValidatorContext
  readonly state: State
  readonly now: Now
  readonly out: Output
}

export interface SigningTurn extends Turn {
  readonly context: ValidatorContext & { readonly signer: Signer }
}

export function hasSigner(turn: Turn): turn is SigningTurn {
  return turn.context.signer !== undefined
}

export function newViewState(tree: BlockTree, limits: ValidatorLimits, view: View, nowMs: number): ViewState {
  return {
    sightings: new Sightings(view, tree, limits),
    candidates: [],
    beganAtMs: nowMs,
    dueBlame: undefined,
    ownBlame: undefined,
    blamedAtMs: nowMs,
    certificateCount: 0,
    progressAtMs: nowMs,
    proposedAtMs: Number.NEGATIVE_INFINITY,
  }
}

/** Whether a held block was executed here, rather than taken on trust with a snapshot. */
export function wasChecked({ context }: Turn, block: BlockRef): boolean {
  return block.height > (context.trustedHeight ?? 0)
}

/** Changes the record, and has it synced before anything else that is signed leaves. */
export function persist({ state, out }: Turn, changes: Partial<SigningRecord>): void {
  state.record = { ...state.record, ...changes }
  out.record = state.record
}

export function sign({ context: { verifier, signer } }: SigningTurn, statement: Statement): Signed {
  return verifier.sign(statement, signer.index, signer.sign)
}

/** Whether `atMs` has come. If not, asks for a tick then. */
export function isDue({ now, out }: Turn, atMs: number): boolean {
  if (atMs <= now.monotonicMs) return true
  out.wakeAtMs = Math.min(out.wakeAtMs, atMs)
  return false
}
