/** Allows a steady rate, and a burst after a quiet time. It starts full. Times come from a monotonic clock. */
export class TokenBucket {
  private tokens: number
  private filledAtMs: number | undefined

  constructor(
    private readonly perSecond: number,
    private readonly burst: number,
  ) {
    this.tokens = burst
  }

  take(nowMs: number, count = 1): boolean {
    this.refill(nowMs)
    if (this.tokens < count) return false
    this.tokens -= count
    return true
  }

  /** Pays for work already done, going into debt if need be. */
  charge(nowMs: number, count: number): void {
    this.refill(nowMs)
    this.tokens -= count
  }

  private refill(nowMs: number): void {
    const elapsedMs = nowMs - (this.filledAtMs ?? nowMs)
    this.tokens = Math.min(this.burst, this.tokens + (elapsedMs * this.perSecond) / 1000)
    this.filledAtMs = nowMs
  }
}
