/** What an application is: deterministic, synchronous functions over a key-value view. */
import type { Json } from '@flexbft/core'

/** A string stands for its UTF-8 bytes. */
export type Bytes = string | Uint8Array

export interface ScanOptions {
  /** Start above this key. */
  readonly after?: Bytes
}

/** Good only until the hook that received it returns. Every array that it gives out is the caller's own. */
export interface ReadonlyState {
  get(key: Bytes): Uint8Array | undefined
  /** The entries under `prefix` in key order. Each step sees the writes made before it. */
  scan(prefix: Bytes, options?: ScanOptions): IterableIterator<[key: Uint8Array, value: Uint8Array]>
}

export interface State extends ReadonlyState {
  set(key: Bytes, value: Bytes): void
  delete(key: Bytes): void
  /** Announces something to subscribers. Like a write, it is undone if the hook throws. */
  emit(type: string, attributes?: Readonly<Record<string, string | number | bigint | boolean>>): void
}

export interface Block {
  readonly height: number
  /** Unix time in milliseconds: the only clock that an app may read. */
  readonly time: number
}

/** The last argument of every hook. */
export interface Context {
  readonly chainId: string
  /** Unique to the chain. Put it under a signature so that no other chain accepts that signature. */
  readonly genesisHash: string
  /** The ed25519 verifier that every node uses. Malformed arguments give false. */
  readonly verify: (signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array) => boolean
  /** The number of the epoch, 0 until the validators first change. This and the two below are not for `check`. */
  readonly epoch: number
  readonly validators: readonly Validator[]
  /** Takes one item of `/v1/evidence` as JSON text. Undefined unless it proves an offence in this or an earlier epoch. */
  readonly verifyEvidence: (bytes: Uint8Array) => Offence | undefined
}

export interface Validator {
  readonly name: string
  /** ed25519, in hex. */
  readonly publicKey: string
  readonly power: number
}

/** One validator can be shown to have committed an offence in many ways, so punish it by key and epoch. */
export interface Offence extends Omit<Validator, 'power'> {
  readonly type: string
  readonly epoch: number
}

export interface App {
  readonly name: string
  /** Writes the state of block 0. */
  init?(state: State, genesisState: Json, context: Context): void
  /** In a later version of the app: runs once, before the transactions of that version's first block. */
  migrate?(state: State, context: Context): void
  /** Runs for each transaction at each node, before `execute`, perhaps on another thread. Throw to refuse. */
  check?(payload: Uint8Array, context: Context): void
  /** Throw to refuse, or throw `NotYet` to wait. What it returns is the transaction's result. */
  execute(state: State, payload: Uint8Array, block: Block, context: Context): unknown
  /** Returns JSON. */
  query?(state: ReadonlyState, path: string, context: Context): unknown
  /** At the leader only: returns the same arrays in the order to try them. Any left out are tried last. */
  orderBlock?(
    state: ReadonlyState,
    payloads: Uint8Array[],
    block: Block,
    context: Context,
  ): readonly Uint8Array[]
  /** Judges a whole block, on the state after its transactions. Throw to refuse it. */
  checkBlock?(state: ReadonlyState, payloads: Uint8Array[], block: Block, context: Context): void
  /**
   * The last step of every block, empty ones too. What it returns is the block's own result. If the genesis has
   * `app.setsValidators`, a result of `{ validators, quorum? }` that differs from the current set ends the epoch.
   */
  endBlock?(state: State, block: Block, context: Context): unknown
}

/** Adds types to an app and changes nothing. */
export function defineApp(app: App): App {
  return app
}

/** The transaction may become valid, so it stays pending. Any thrown object with `retry: true` does as well. */
export class NotYet extends Error {
  override readonly name = 'NotYet'
  readonly retry = true
}
