import type { Log } from '../engine/ports.js'
import type { ApiLimits } from './limits.js'
import type { ApiSource } from './source.js'

export interface ApiOptions {
  readonly host: string
  /** 0 takes any free port. */
  readonly port: number
  readonly limits?: Partial<ApiLimits>
  /** The origins of the web pages that may call this node; `*` stands for all. */
  readonly corsOrigins: readonly string[]
  readonly log: Log
  readonly source: ApiSource
}

export interface Api {
  readonly url: string
  /** Ends waiting requests and streams, and frees the port. */
  stop(): Promise<void>
}

/** The API cannot listen. The message is one line, with the remedy. */
export class ListenError extends Error {
  override readonly name = 'ListenError'
}

export declare function startApi(options: ApiOptions): Promise<Api>
