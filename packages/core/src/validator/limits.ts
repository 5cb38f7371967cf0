/** What a validator keeps and checks. They are no settings: only the simulator changes them, to make runs hit them. */
export interface ValidatorLimits {
  /** Every checked block within this many heights of the view's highest gets a vote. */
  readonly recentHeights: number
  /** Further behind, two blocks in this many do, which is all that a strict client needs. */
  readonly lateVoteStride: number
  /** Checked blocks that wait for a vote. */
  readonly candidatesMax: number
  /** Sightings of one view. It must exceed `recentHeights`. */
  readonly sightingsMax: number
  /** How far a vote may be from the lock, or below its signer's newest, and be worth checking. */
  readonly voteDistanceMax: number
  /** Past this many, a view's older lock times are thinned out, which only delays very long attestations. */
  readonly locksPerViewMax: number
  /** Past this many, a new duration is rounded up to a step: served later, never refused. */
  readonly exactDurationsMax: number
  /** A gap this long between two events means that the process was not running. Ticks come every 250 ms. */
  readonly stallMs: number
}

export const VALIDATOR_LIMITS: ValidatorLimits = {
  recentHeights: 256,
  lateVoteStride: 32,
  candidatesMax: 4096,
  sightingsMax: 8192,
  voteDistanceMax: 1024,
  locksPerViewMax: 8192,
  exactDurationsMax: 128,
  stallMs: 1500,
}
