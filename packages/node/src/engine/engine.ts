import type { TransportHandler } from '@flexbft/core'
import type { Ledger } from './ledger.js'
import type { EngineOptions } from './ports.js'

export interface Engine extends Ledger, TransportHandler {
  /** Sends nothing more. The caller closes the store and the transport. */
  stop(): Promise<void>
}

/** Recovers state from the blocks if need be, then joins the protocol. */
export declare function startEngine(options: EngineOptions): Promise<Engine>
