/** What the engine is handed. A real node and the simulator differ in these alone. */
import type { Execution } from '@flexbft/app'
import type { Log, Signer, Timing, Transport, Verifier } from '@flexbft/core'
import type { Store } from '@flexbft/storage'
import type { EngineLimits } from './limits.js'

export type Cancel = () => void

export interface Runtime {
  /** Never goes back; its origin means nothing. */
  monotonicMs(): number
  /** Unix time, in whole milliseconds. */
  wallMs(): number
  after(delayMs: number, task: () => void): Cancel
  /** Runs `task` soon, once the messages that have already arrived have been handled. */
  afterArrivals(task: () => void): void
  randomBytes(count: number): Uint8Array
}

export interface MempoolLimits {
  /** Of transactions submitted to this node. Those forwarded by peers may take three times as much again. */
  readonly txsMax: number
  readonly bytesMax: number
}

export const DEFAULT_MEMPOOL_LIMITS: MempoolLimits = { txsMax: 8192, bytesMax: 16 * 1024 * 1024 }

/** A node signs in each epoch whose set has its key, and observes the others. */
export interface ValidatorKey extends Omit<Signer, 'index'> {
  readonly publicKey: string
}

export interface EngineOptions {
  /** This and `execution` are the first epoch's. */
  readonly verifier: Verifier
  readonly key: ValidatorKey | undefined
  readonly execution: Execution
  readonly store: Store
  readonly transport: Transport
  readonly runtime: Runtime
  readonly log: Log
  readonly timing: Timing
  readonly mempool: MempoolLimits
  /** Whether the caller takes a snapshot when the status asks for one. If not, a fork out of reach stops the engine. */
  readonly canTakeSnapshot?: boolean
  readonly limits?: EngineLimits
}
