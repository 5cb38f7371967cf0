/** What the client hands back. `verified` tells what it has checked from what a node merely said. */
import type { AppEvent, BlockRef, CommitProof, Hash, Height, Json, View } from '@flexbft/core'
import type { replies } from '@flexbft/replies'

/** A block that is committed under `rule`. */
export interface Commit extends BlockRef {
  readonly verified: true
  readonly rule: string
  readonly view: View
  /** The block's time, in Unix milliseconds. */
  readonly timeMs: number
  readonly proof: CommitProof
}

/** A committed transaction and what the app made of it. */
export interface Receipt {
  readonly verified: true
  readonly id: Hash
  readonly height: Height
  readonly payload: Uint8Array
  readonly result: Json
  readonly events: readonly AppEvent[]
  readonly commit: Commit
}

export interface StoredValue {
  readonly verified: true
  readonly height: Height
  /** Undefined when the state is proved to hold nothing under the key. */
  readonly value: Uint8Array | undefined
  readonly commit: Commit
}

export type EmittedEvent = replies.EmittedEvent
export type EventFilter = replies.EventFilter

export interface CommittedBlock extends Commit {
  /** With the `txs` option: every transaction of the block, in order. */
  readonly txs?: readonly Pick<Receipt, 'id' | 'result' | 'events'>[]
  /** With the `events` option: every app event of the block that matches. None can have been left out. */
  readonly events?: readonly EmittedEvent[]
}

/** One node's word, which nothing proves. */
export interface Unverified<T> {
  readonly verified: false
  /** The URL of the node that said it. */
  readonly node: string
  readonly claim: T
}

export interface CallOptions {
  readonly signal?: AbortSignal | undefined
  /** For the whole call, over all nodes. */
  readonly timeoutMs?: number | undefined
}

export interface RuleOptions extends CallOptions {
  /** For this call alone, in place of the client's rule. */
  readonly rule?: string | undefined
}
