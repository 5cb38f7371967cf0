/**
 * Keeps callers from starving the node with inputs that run the app out of time. Each such input costs some
 * milliseconds even once the app's budget has shrunk, and nothing but running it tells it from a good one.
 */
import { wasInterrupted } from '@flexbft/app'
import { BoundedMap, type Hash } from '@flexbft/core'
import { LRUCache } from 'lru-cache'
import { ApiError } from '../http/errors.js'
import type { Caller } from './callers.js'

/** An honest input can be interrupted too while the budget is short, so the first few are forgiven. */
const STRIKES_MAX = 3
/** Strikes are forgotten this long after the last. */
const STRIKE_MS = 60_000
const CALLERS_KEPT_MAX = 16_384
const SENDERS_KEPT_MAX = 65_536

export class SlowInputs {
  private readonly strikes = new LRUCache<string, number>({ max: CALLERS_KEPT_MAX, ttl: STRIKE_MS })
  /** Who sent each recent transaction, since `execute` runs long after the request. */
  private readonly senders = new BoundedMap<Hash, string>(SENDERS_KEPT_MAX)
  private lastAtMs = Number.NEGATIVE_INFINITY

  /** Whether anyone's input was interrupted lately. Loopback has no strikes, as a proxy speaks for many. */
  get areRecent(): boolean {
    return performance.now() - this.lastAtMs < STRIKE_MS
  }

  /** Throws a 429 for a caller that has used up its strikes. */
  check(caller: Caller): void {
    if (caller === undefined || (this.strikes.get(caller) ?? 0) < STRIKES_MAX) return
    const cause = `${STRIKES_MAX} inputs from this address have run the app out of time`
    throw new ApiError('rate-limited', `${cause}; try again in a minute`)
  }

  /** Runs a task that calls the app on a caller's input. */
  run<T>(caller: Caller, task: () => T): T {
    try {
      return task()
    } catch (error) {
      if (error instanceof Error) this.onRefused(caller, error.message)
      throw error
    }
  }

  submit(caller: Caller, submit: () => Hash): Hash {
    const id = this.run(caller, submit)
    if (caller !== undefined && !this.senders.has(id)) this.senders.set(id, caller)
    return id
  }

  onDropped(id: Hash, reason: string): void {
    this.onRefused(this.senders.get(id), reason)
  }

  private onRefused(caller: Caller, reason: string): void {
    if (!wasInterrupted(reason)) return
    this.lastAtMs = performance.now()
    if (caller !== undefined) this.strikes.set(caller, (this.strikes.get(caller) ?? 0) + 1)
  }
}
