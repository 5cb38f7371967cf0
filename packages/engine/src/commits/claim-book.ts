import { type Attestation, compareRank, type Rank, type ValidatorIndex } from '@flexbft/core'

/** A validator's signature that covers a block and its ancestors. A final vote is one of duration 0. */
export type Claim = Attestation

export const CLAIMS_PER_SIGNER = 48

/**
 * Each validator's most useful claims. One above the head may name a block that never comes, so it displaces none
 * of those that can be used now.
 */
export class ClaimBook {
  /** For each signer, highest rank first, and longest first within a rank. */
  private readonly bySigner = new Map<ValidatorIndex, Claim[]>()

  constructor(private readonly head: () => Rank) {}

  /** Returns whether it is new. */
  add(claim: Claim): boolean {
    const claims = this.bySigner.get(claim.signer) ?? []
    this.bySigner.set(claim.signer, claims)
    if (
      claims.some(
        ({ block, durationMs }) => block.hash === claim.block.hash && durationMs >= claim.durationMs,
      )
    )
      return false

    const order = (other: Claim): number =>
      compareRank(claim.block, other.block) || claim.durationMs - other.durationMs
    const before = claims.findIndex((other) => order(other) > 0)
    claims.splice(before < 0 ? claims.length : before, 0, claim)
    if (claims.length <= CLAIMS_PER_SIGNER) return true

    const aheadCount = claims.filter((other) => this.isAhead(other)).length
    const [from, to] = aheadCount > CLAIMS_PER_SIGNER / 2 ? [0, aheadCount] : [aheadCount, claims.length]
    claims.splice(from + leastUseful(claims.slice(from, to)), 1)
    return true
  }

  /** Whether its signer has made a claim for a higher block that is at least as long. */
  outdoes({ signer, block, durationMs }: Claim): boolean {
    const claims = this.bySigner.get(signer) ?? []
    return claims.some(
      (other) =>
        compareRank(other.block, block) > 0 && other.durationMs >= durationMs && !this.isAhead(other),
    )
  }

  /** For each signer, highest rank first. */
  lists(): Iterable<readonly Claim[]> {
    return this.bySigner.values()
  }

  /** The claims that no other by the same signer outdoes in both rank and duration. */
  best(): Claim[] {
    return [...this.lists()].flatMap((claims) => {
      const gains = durationGains(claims)
      return claims.filter((_, index) => (gains[index] ?? 0) > 1)
    })
  }

  private isAhead({ block }: Claim): boolean {
    return compareRank(block, this.head()) > 0
  }
}

/** The lowest-ranked claim that a higher one outlasts, or else the one that adds least to those above it. */
function leastUseful(claims: readonly Claim[]): number {
  const gains = durationGains(claims).map((gain) => Math.max(gain, 1))
  return gains.lastIndexOf(Math.min(...gains))
}

/** How many times longer each claim is than the longest above it. */
function durationGains(claims: readonly Claim[]): number[] {
  let longestMs = 0
  return claims.map(({ durationMs }) => {
    const gain = (durationMs + 1) / longestMs
    longestMs = Math.max(longestMs, durationMs + 1)
    return gain
  })
}
