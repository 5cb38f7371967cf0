/** What a node asks of an application. Every call but `checkOnWorkers` is synchronous. */
import type { Epoch, Hash, Header, Height, Json, OutcomeText, SignedChange, Tx } from '@flexbft/core'
import type { EarlierEpochs } from './context.js'
import type { StagedState, StateView, Writes } from './state-view.js'

export interface IdentifiedTx {
  readonly id: Hash
  readonly tx: Tx
}

export interface BlockInfo {
  readonly height: Height
  readonly timeMs: number
  /** For `build`: a checked change, which the block is to carry. */
  readonly change?: SignedChange | undefined
}

/** A block's contents and effects, with the header fields that commit to them. */
export interface ExecutedBlock
  extends Pick<Header, 'txCount' | 'bodyHash' | 'receiptsRoot' | 'stateRoot' | 'closing'> {
  /** An encoded `Body`. */
  readonly body: Uint8Array
  readonly txIds: readonly Hash[]
  /** One for each transaction, then the end-of-block step's. */
  readonly outcomes: readonly OutcomeText[]
  readonly state: StagedState
}

/** Why a candidate was left out of a block. */
export interface Omission {
  readonly id: Hash
  /**
   * - `refused`: by the app.
   * - `deferred`: not yet valid; the app asked for a retry, or its expiry is too far ahead of the block's time.
   * - `duplicate`: already on this branch, within the window.
   */
  readonly kind: 'refused' | 'deferred' | 'duplicate' | 'expired'
  readonly reason: string
}

export interface BuiltBlock {
  readonly block: ExecutedBlock
  readonly omitted: readonly Omission[]
}

export type Validation =
  | { readonly valid: true; readonly block: ExecutedBlock }
  /** `reason` names the first differing transaction where it can, and both hashes when roots differ. */
  | {
      readonly valid: false
      readonly reason: string
      /** It ran out of time, which says nothing of its validity. The next try gets more. */
      readonly overran?: true
      readonly disputed?: Disputed
    }

/** The first transaction that came out here otherwise than at the leader. */
export interface Disputed {
  readonly id: Hash
  /** Its effect checksum here; undefined if it was refused. */
  readonly checksum: number | undefined
}

/** What an app's author should hear of: a likely bug, a failing block hook, or a hook that ran out of time. */
export interface AppFault {
  readonly hook: 'init' | 'migrate' | 'check' | 'execute' | 'query' | 'orderBlock' | 'checkBlock' | 'endBlock'
  readonly message: string
  readonly thrown?: unknown
}

/** The app failed at something that is no transaction's fault: `init`, a query, or a hook on an empty block. Its `cause` is what the app threw. */
export class AppError extends Error {
  override readonly name = 'AppError'
}

/** Errors thrown by a `StateView` pass through every method unchanged, even if the app catches them. */
export interface Execution {
  /** Set while the epoch's version of the app is not installed. It says so. */
  readonly missing?: string | undefined
  /** The same under another epoch's parameters, validators and version of the app. */
  inEpoch(epoch: Epoch, earlier: EarlierEpochs): Execution
  /** What `init` writes. Throws `AppError`. */
  genesisWrites(): Writes
  /** The stateless check: the app's reason for refusing the payload, or undefined. */
  check(payload: Uint8Array): string | undefined
  /** Checks these arrays under one time limit, which is cheaper, and keeps the answers for `check`. */
  checkAhead(payloads: readonly Uint8Array[]): void
  /**
   * Has other threads check these arrays, or returns undefined if none will. The promise resolves within a second, and
   * `check` is then quick for those that have passed. It is still `check` that decides.
   */
  checkOnWorkers(payloads: readonly Uint8Array[]): Promise<void> | undefined
  /**
   * Makes a valid block of as many candidates as the app accepts; each is in it or omitted, unless
   * time ran out before its turn. The candidates have passed `check`, are distinct and fit in one block together. Throws `AppError`.
   */
  build(parent: StateView, block: BlockInfo, candidates: readonly IdentifiedTx[]): BuiltBlock
  /** What `build` would omit, without the cost of hashing a block. */
  trial(parent: StateView, block: BlockInfo, candidates: readonly IdentifiedTx[]): readonly Omission[]
  /**
   * Executes a body that hashes to `header.bodyHash`. It checks the genesis's limits, expiries, repeated ids,
   * the app's verdicts, the effect checksums and the header's `txCount`, `receiptsRoot` and `stateRoot`. `check` is
   * not run again on ids for which `wasChecked` is true. The time for a certified block grows without limit.
   */
  validate(
    parent: StateView,
    header: Header,
    body: Uint8Array,
    wasChecked: (id: Hash) => boolean,
    isCertified?: boolean,
  ): Validation
  /** Throws `AppError` with the app's reason. */
  query(state: StateView, path: string): Json
}
