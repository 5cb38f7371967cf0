/** What goes into the validator and what comes out. */
import type { BlockTree, HeldBlock } from '../chain/block-tree.js'
import type { BlockId, Header } from '../chain/header.js'
import type { Height, ValidatorIndex, View } from '../chain/units.js'
import type { Hash } from '../encoding/hash.js'
import type { Sign, Verifier } from '../messages/statement.js'
import type { BlameCause, Equivocation, Proposal, SignedHeader } from '../messages/types.js'
import type { Broadcast } from '../messages/wire.js'
import type { ValidatorLimits } from './limits.js'
import type { SigningRecord } from './signing-record.js'
import type { Timing } from './timing.js'

export interface Signer {
  readonly index: ValidatorIndex
  readonly sign: Sign
  /** Stop signing when the network shows signatures of this key that the record lacks. */
  readonly guard: boolean
}

/**
 * - `joining`: some of the epoch's messages came before it had begun here, and have yet to be made up for.
 * - `resting`: its tail needs no further block for now, so none is built and none is missed.
 * - `sealed`: nothing moves the validator any more. It only signs its final vote and answers challenges.
 */
export type EpochStage = 'joining' | 'open' | 'resting' | 'sealed'

export interface ValidatorContext {
  readonly verifier: Verifier
  /** Undefined for an observer, which follows views and locks and relays, and signs nothing. */
  readonly signer: Signer | undefined
  readonly tree: BlockTree
  /** The tree's blocks up to this height may have come with a snapshot. */
  readonly trustedHeight?: Height
  readonly timing: Timing
  readonly limits?: ValidatorLimits
  /** Random for each run of the process. */
  readonly seed: Hash
  stage(): EpochStage
  hasPendingTxs(): boolean
  /** Whether the caller could use a child of the leader's own block before that block is certified. */
  wantsEarlyChild(parent: BlockId): boolean
  /** Whether a client anywhere may be waiting for final votes. */
  wantsFinalVotes(): boolean
}

export interface Now {
  readonly monotonicMs: number
  readonly wallMs: number
}

export type ValidatorEvent =
  /** The caller has found no `messageFault`. The validator's own messages come back this way once sent. */
  | { readonly type: 'message'; readonly message: Broadcast }
  /** A proposal from `Output.relay` has been written to every connected validator. */
  | { readonly type: 'relayed'; readonly proposal: Proposal }
  /** The block is now in the tree. Its proposal came earlier as a message. */
  | { readonly type: 'validated'; readonly block: HeldBlock }
  | {
      readonly type: 'accused'
      readonly view: View
      readonly cause: 'invalid-block' | 'censorship' | 'timeout'
    }
  /** The answer to `Output.build`, with no other event in between. */
  | { readonly type: 'built'; readonly header: Header }
  /** The block is committed at `quorum:qr`. */
  | { readonly type: 'committed'; readonly block: BlockId }
  /** Every message that arrived before `asOfMs`, on the monotonic clock, has been handled. */
  | { readonly type: 'tick'; readonly asOfMs: number }
  /** Nothing happened, but what the context wants may have changed. */
  | { readonly type: 'poll' }

/** For logs and metrics. */
export type Notice =
  | { readonly type: 'view'; readonly view: View; readonly cause: BlameCause | 'jump' }
  | { readonly type: 'blamed'; readonly view: View; readonly cause: BlameCause }
  | { readonly type: 'equivocation'; readonly view: View; readonly proof: Equivocation | null }
  | { readonly type: 'stalled'; readonly durationMs: number }
  | { readonly type: 'guarded'; readonly found: string }
  | { readonly type: 'unguarded' }

export interface BuildRequest {
  readonly parent: HeldBlock
  readonly view: View
  /** False when the block is only worth proposing if it holds a transaction. */
  readonly evenIfEmpty: boolean
}

/** What the caller owes, in this order. */
export interface Output {
  /** Others' signatures: broadcast them at once. */
  readonly relay: Broadcast[]
  /** Sync this to disk, together with every block in the tree. */
  record: SigningRecord | undefined
  /** Own signatures: broadcast them once this and every earlier record is synced. */
  readonly send: Broadcast[]
  /** Its own early header, which waits as `send` does. It comes back as a proposal once its parent is certified. */
  early: SignedHeader | undefined
  build: BuildRequest | undefined
  /** A tick is due by this time on the monotonic clock, or by any earlier time asked for since the last tick. */
  wakeAtMs: number
  readonly notices: Notice[]
}
