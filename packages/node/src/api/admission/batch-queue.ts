import { ApiError } from '../http/errors.js'
import { CallerQuota } from './caller-quota.js'
import type { Caller } from './callers.js'

export const BATCHES_IN_FLIGHT_MAX = 64
const SLICE_MS_MIN = 4
const SLICE_MS_MAX = 64

/**
 * Batches in flight, which share one slice of each turn of the event loop, however many they are. The slice is as
 * long as the rest of the turn was, within bounds, so that a busy node still takes transactions in.
 */
export class BatchQueue {
  /** Each does one step of a batch, and says whether that has ended it. */
  private readonly steps: (() => boolean)[] = []
  private readonly quota = new CallerQuota(() => BATCHES_IN_FLIGHT_MAX, 'batches in flight')

  /** `work` yields wherever it may be interrupted. */
  async run<T>(caller: Caller, work: Generator<void, T>): Promise<T> {
    this.quota.checkRoom(caller)
    if (this.steps.length >= BATCHES_IN_FLIGHT_MAX) {
      const cause = `${BATCHES_IN_FLIGHT_MAX} batches are in flight at this node`
      throw new ApiError('full', `${cause}; try again shortly`)
    }

    this.quota.add(caller)
    if (this.steps.length === 0) this.schedule()
    return new Promise<T>((resolve, reject) => {
      this.steps.push(() => {
        try {
          const step = work.next()
          if (step.done) resolve(step.value)
          return step.done === true
        } catch (error) {
          reject(error)
          return true
        }
      })
    }).finally(() => this.quota.remove(caller))
  }

  private schedule(): void {
    setImmediate(this.slice, performance.now())
  }

  private readonly slice = (scheduledAtMs: number): void => {
    const nowMs = performance.now()
    const endMs = nowMs + Math.min(Math.max(nowMs - scheduledAtMs, SLICE_MS_MIN), SLICE_MS_MAX)

    for (let step = this.steps[0]; step !== undefined; step = this.steps[0]) {
      const hasEnded = step()
      const isLate = performance.now() >= endMs
      if (hasEnded || isLate) this.steps.shift()
      if (!isLate) continue

      // To the back, so that a long batch does not hold up the short ones.
      if (!hasEnded) this.steps.push(step)
      if (this.steps.length > 0) this.schedule()
      return
    }
  }
}
