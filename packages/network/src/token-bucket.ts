/** Allows a steady rate, and a burst after a quiet time. */
export class TokenBucket {
  private tokens: number
  private filledAtMs = performance.now()

  constructor(
    private readonly perSecond: number,
    private readonly burst: number,
  ) {
    this.tokens = burst
  }

  take(count = 1): boolean {
    this.refill()
    if (this.tokens < count) return false
    this.tokens -= count
    return true
  }

  /** Pays for work already done, going into debt if need be. */
  charge(count: number): void {
    this.refill()
    this.tokens -= count
  }

  private refill(): void {
    const nowMs = performance.now()
    this.tokens = Math.min(this.burst, this.tokens + ((nowMs - this.filledAtMs) * this.perSecond) / 1000)
    this.filledAtMs = nowMs
  }
}
