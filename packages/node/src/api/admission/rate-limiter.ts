import { ApiError } from '../http/errors.js'
import { Recent } from '../recent.js'
import { callerOf } from './callers.js'
import type { ApiLimits } from './limits.js'

const CALLERS_KEPT_MAX = 16_384
const BURST_SECONDS = 2

/** A token bucket for each caller. */
export class RateLimiter {
  private readonly buckets = new Recent<{ tokens: number; atMs: number }>(CALLERS_KEPT_MAX)

  constructor(private readonly limits: Pick<ApiLimits, 'requestsPerSecond' | 'loopbackRequestsPerSecond'>) {}

  /** Counts a request, and returns the refusal if it is one too many. */
  take(remoteAddress: string, nowMs: number): ApiError | undefined {
    const remote = callerOf(remoteAddress)
    const rate = remote === undefined ? this.limits.loopbackRequestsPerSecond : this.limits.requestsPerSecond
    if (rate === 0) return undefined

    const caller = remote ?? remoteAddress
    const burst = rate * BURST_SECONDS
    const bucket = this.buckets.get(caller) ?? this.buckets.set(caller, { tokens: burst, atMs: nowMs }, 1)
    bucket.tokens = Math.min(burst, bucket.tokens + ((nowMs - bucket.atMs) * rate) / 1000)
    bucket.atMs = nowMs

    if (bucket.tokens < 1) {
      const cause = `this node takes ${rate} requests a second from one address`
      return new ApiError('rate-limited', `${cause}; slow down, or send transactions in batches`)
    }
    bucket.tokens--
    return undefined
  }
}
