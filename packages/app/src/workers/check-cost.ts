/** Handing a payload to a worker costs the main thread about a tenth of this, and more for a large one. */
const COSTLY_MS = 0.02
const COSTLY_MS_PER_BYTE = 0.000_001
const WINDOW_MS = 1000
/** Costly checks are load once they take this much of a window, and are this many. */
const LOAD_MS = 50
const LOAD_CHECKS = 8

/**
 * Judges from the checks that the main thread runs whether workers would pay. Most of them must be costly, because the
 * system's pauses make a few of any kind look so.
 */
export class CheckCost {
  /** What a check took when there was last load. */
  usualMs = 0
  private windowEndMs = 0
  private cheapCount = 0
  private costlyCount = 0
  private costlyMs = 0

  add(payloadBytes: number, timeMs: number): void {
    if (timeMs < COSTLY_MS + COSTLY_MS_PER_BYTE * payloadBytes) {
      this.cheapCount++
    } else {
      this.costlyCount++
      this.costlyMs += timeMs
    }
  }

  /** Judges the checks of the current window, and begins another if that one is over. */
  isLoaded(nowMs: number): boolean {
    const hasLoad = this.costlyMs >= LOAD_MS && this.costlyCount >= Math.max(LOAD_CHECKS, this.cheapCount)
    if (hasLoad) this.usualMs = this.costlyMs / this.costlyCount
    if (nowMs < this.windowEndMs) return hasLoad

    this.windowEndMs = nowMs + WINDOW_MS
    this.cheapCount = 0
    this.costlyCount = 0
    this.costlyMs = 0
    return hasLoad
  }
}
