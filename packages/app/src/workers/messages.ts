/** What a check worker and the main thread tell each other. */
import type { AppSource } from '../loader/app-source.js'

export interface WorkerSetup {
  readonly source: AppSource
  readonly chainId: string
  readonly genesisHash: string
  readonly budgetMs: number
}

export interface JobRequest {
  readonly id: number
  /** Of a `CheckJob`. */
  readonly memory: SharedArrayBuffer
  /** A vote waits for it. */
  readonly isBlock: boolean
}

/** What an app threw, which itself may not survive cloning. */
export interface Thrown {
  readonly message: string
  readonly stack: string
}

export type WorkerMessage =
  | { readonly type: 'ready' }
  | { readonly type: 'done'; readonly id: number }
  | { readonly type: 'uncaught' | 'load-failed'; readonly thrown: Thrown }
