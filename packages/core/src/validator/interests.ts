import type { Hash } from '../encoding/hash.js'

/** A node renews its interest well within this. */
export const INTEREST_LEASE_MS = 10_000
/** Past this many, a new duration is rounded up to one of fewer than 100 steps: served later, never refused. */
const EXACT_DURATIONS_MAX = 128
const STEP = 1.25

export interface Interest {
  readonly durationMs: number
  expiresAtMs: number
  /** The block last attested for it; undefined when somebody new has asked since. */
  attested: Hash | undefined
  servedAtMs: number
}

/** The durations that clients somewhere in the network want attested. */
export class Interests {
  private readonly byDuration = new Map<number, Interest>()
  servedAtMs = Number.NEGATIVE_INFINITY

  renew(askedMs: number, nowMs: number): void {
    const fits = this.byDuration.has(askedMs) || this.byDuration.size < EXACT_DURATIONS_MAX
    const durationMs = fits ? askedMs : Math.ceil(STEP ** Math.ceil(Math.log(askedMs + 1) / Math.log(STEP)))
    const servedAtMs = this.byDuration.get(durationMs)?.servedAtMs ?? Number.NEGATIVE_INFINITY
    const expiresAtMs = nowMs + INTEREST_LEASE_MS
    this.byDuration.set(durationMs, { durationMs, expiresAtMs, attested: undefined, servedAtMs })
  }

  /** Those that have waited longest come first. */
  active(nowMs: number): Interest[] {
    for (const { durationMs, expiresAtMs } of this.byDuration.values()) {
      if (expiresAtMs < nowMs) this.byDuration.delete(durationMs)
    }
    return [...this.byDuration.values()].sort((a, b) => (a.servedAtMs < b.servedAtMs ? -1 : 1))
  }
}
