import type { Verifier } from '@flexbft/core'
import type { Start } from './checkpoint.js'
import type { NodePool } from './wire/node-pool.js'

/** What all the readers of one client share, whatever their rules. */
export interface ClientContext {
  readonly verifier: Verifier
  readonly start: Start
  readonly trustPeriodMs: number | undefined
  readonly nodes: NodePool
  readonly allowGaps: boolean
  readonly staleAfterMs: number
}
