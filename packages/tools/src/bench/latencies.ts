export interface Percentiles {
  readonly count: number
  readonly p50Ms: number
  readonly p90Ms: number
  readonly p99Ms: number
  readonly maxMs: number
}

const SMALLEST_MS = 0.01
/** Each bucket is this much wider than the last, which is also the most that a percentile is overstated by. */
const GROWTH = 1.002
const BUCKETS = 10_000

/** A histogram, so that a run of any length takes the same memory. */
export class LatencyHistogram {
  count = 0
  private maxMs = 0
  private readonly buckets = new Uint32Array(BUCKETS)

  add(latencyMs: number): void {
    const exact = Math.ceil(Math.log(Math.max(latencyMs, SMALLEST_MS) / SMALLEST_MS) / Math.log(GROWTH))
    const bucket = Math.min(exact, BUCKETS - 1)
    this.buckets[bucket] = (this.buckets[bucket] ?? 0) + 1
    this.maxMs = Math.max(this.maxMs, latencyMs)
    this.count++
  }

  /** Null when nothing was measured. */
  percentiles(): Percentiles | null {
    if (this.count === 0) return null
    return {
      count: this.count,
      p50Ms: this.at(0.5),
      p90Ms: this.at(0.9),
      p99Ms: this.at(0.99),
      maxMs: this.at(1),
    }
  }

  private at(fraction: number): number {
    let seen = 0
    const bucket = this.buckets.findIndex((count) => {
      seen += count
      return seen >= fraction * this.count
    })
    return Math.round(Math.min(SMALLEST_MS * GROWTH ** bucket, this.maxMs) * 100) / 100
  }
}
