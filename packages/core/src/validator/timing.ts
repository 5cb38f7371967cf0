/** A validator's own patience. None of it bears on safety, and none of it is a client's Δ. */
export interface Timing {
  /** How long a view may go without a new certificate before it is blamed. Must exceed `heartbeatMs`. */
  readonly timeoutMs: number
  /** The most that the timeout grows to while views fail. */
  readonly timeoutCapMs: number
  /** How often an idle leader proposes an empty block. */
  readonly heartbeatMs: number
  /** How far ahead of this clock a block's time may be when it is voted for. */
  readonly clockSkewMs: number
  /** How long a valid transaction that the leader has been told is overdue may be left out. */
  readonly censorshipMs: number
}

export const DEFAULT_TIMING: Timing = {
  timeoutMs: 2000,
  timeoutCapMs: 30_000,
  heartbeatMs: 1000,
  clockSkewMs: 5000,
  censorshipMs: 5000,
}
