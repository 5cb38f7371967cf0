import { DELTA_MS_MAX, quietPeriodMs } from '../chain/rule.js'
import type { Hash } from '../encoding/hash.js'

/** A node renews its interest well within this. */
export const INTEREST_LEASE_MS = 10_000
const STEP = 1.25

/** The least of fewer than 100 steps that is at least as long. An attestation for it serves the shorter duration too. */
export function durationStep(durationMs: number): number {
  let stepMs = 1
  while (stepMs < durationMs) stepMs = Math.ceil(stepMs * STEP)
  return Math.min(stepMs, quietPeriodMs(DELTA_MS_MAX))
}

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

  constructor(private readonly exactDurationsMax: number) {}

  renew(askedMs: number, nowMs: number): void {
    const fits = this.byDuration.has(askedMs) || this.byDuration.size < this.exactDurationsMax
    const durationMs = fits ? askedMs : durationStep(askedMs)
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
