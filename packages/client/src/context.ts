import type { Verifier } from '@flexbft/core'
import type { NodePool } from './wire/node-pool.js'

/** What all the readers of one client share, whatever their rules. */
export interface ClientContext {
  readonly verifier: Verifier
  readonly nodes: NodePool
  readonly allowGaps: boolean
  readonly staleAfterMs: number
}
