import { BoundedMap, type PeerId } from '@flexbft/core'
import { LIMITS } from '../limits.js'

/** Scores and bans, which outlive a connection. Only what no honest node does is ever counted. */
export class Reputation {
  private readonly scores = new BoundedMap<PeerId, { score: number; atMs: number }>(LIMITS.recordsMax)
  private readonly bannedUntilMs = new BoundedMap<PeerId, number>(LIMITS.recordsMax)

  constructor(private readonly nowMs: () => number = () => performance.now()) {}

  scoreOf(peer: PeerId): number {
    const record = this.scores.get(peer)
    if (record === undefined) return 0
    const recovered = Math.floor(((this.nowMs() - record.atMs) / 60_000) * LIMITS.scoreRecoveryPerMinute)
    return Math.min(0, record.score + recovered)
  }

  /** Returns whether this offence earned the ban. */
  recordOffence(peer: PeerId, banMs: number): boolean {
    const score = this.scoreOf(peer) - LIMITS.offenceCost
    if (score > LIMITS.banScore) {
      this.scores.set(peer, { score, atMs: this.nowMs() })
      return false
    }
    this.scores.delete(peer)
    this.bannedUntilMs.set(peer, this.nowMs() + banMs)
    return true
  }

  isBanned(peer: PeerId): boolean {
    return this.nowMs() < (this.bannedUntilMs.get(peer) ?? Number.NEGATIVE_INFINITY)
  }
}
