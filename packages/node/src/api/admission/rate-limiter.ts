import { TokenBucket } from '@flexbft/core'
import { LRUCache } from 'lru-cache'
import { ApiError } from '../http/errors.js'
import { callerOf } from './callers.js'
import type { ApiLimits } from './limits.js'

const CALLERS_KEPT_MAX = 16_384
const BURST_SECONDS = 2

/** A token bucket for each caller. */
export class RateLimiter {
  private readonly buckets = new LRUCache<string, TokenBucket>({ max: CALLERS_KEPT_MAX })

  constructor(private readonly limits: Pick<ApiLimits, 'requestsPerSecond' | 'loopbackRequestsPerSecond'>) {}

  /** Counts a request, and returns the refusal if it is one too many. */
  take(remoteAddress: string, nowMs: number): ApiError | undefined {
    const remote = callerOf(remoteAddress)
    const rate = remote === undefined ? this.limits.loopbackRequestsPerSecond : this.limits.requestsPerSecond
    if (rate === 0) return undefined

    if (this.bucketOf(remote ?? remoteAddress, rate).take(nowMs)) return undefined
    const cause = `this node takes ${rate} requests a second from one address`
    return new ApiError('rate-limited', `${cause}; slow down, or send transactions in batches`)
  }

  private bucketOf(caller: string, rate: number): TokenBucket {
    const known = this.buckets.get(caller)
    if (known !== undefined) return known

    const bucket = new TokenBucket(rate, rate * BURST_SECONDS)
    this.buckets.set(caller, bucket)
    return bucket
  }
}
