import { VALIDATOR_LIMITS, type ValidatorLimits } from '@flexbft/core'

/** They are no settings: only the simulator changes them, to make runs hit them. */
export interface EngineLimits extends ValidatorLimits {
  /** No allowance of a peer is above this. */
  readonly allowanceMax: number
  /** How many interests, from all peers together, are passed on as they are between two ticks. */
  readonly interestsPerTickMax: number
  /** Bodies that have come before their parents. */
  readonly waitingBlocksMax: number
  /** Blocks from the leader that wait for their parents' certificates. An honest leader needs room for two. */
  readonly earlyBlocksMax: number
  /** Epochs that have ended and still run. The others rest on disk until something wakes them. */
  readonly awakeEpochsMax: number
  /** Views and heights of which something is kept for auditors. The oldest goes first. */
  readonly forkRecordsMax: number
}

export const ENGINE_LIMITS: EngineLimits = {
  ...VALIDATOR_LIMITS,
  allowanceMax: 1024,
  interestsPerTickMax: 48,
  waitingBlocksMax: 64,
  earlyBlocksMax: 4,
  awakeEpochsMax: 8,
  forkRecordsMax: 100_000,
}
