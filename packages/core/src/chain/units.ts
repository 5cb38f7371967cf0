export type View = number
export type Height = number
/** Voting power. With equal weights it is a head count. */
export type Power = number
/** A validator's position in its epoch's set. */
export type ValidatorIndex = number
/** An ed25519 signature as 128 lower-case hex digits. */
export type Signature = string

/** Ceilings of the formats themselves. A genesis chooses its own limits at or below them. */
export const FORMAT_LIMITS = {
  validators: 512,
  blockBytes: 8 * 1024 * 1024,
  blockTxs: 65_536,
  txBytes: 1024 * 1024,
  /** The depth of a Merkle tree over any count that the formats can express. */
  merkleDepth: 48,
} as const
