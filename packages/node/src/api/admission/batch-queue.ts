import { ApiError } from '../http/errors.js'
import { CallerQuota } from './caller-quota.js'
import type { Caller } from './callers.js'

export const BATCHES_IN_FLIGHT_MAX = 64
const SLICE_MS_MIN = 4
const SLICE_MS_MAX = 64

/** Work that yields wherever it may be interrupted, and yields a promise to wait for it. */
export type Steps<T> = Generator<Promise<void> | undefined, T>

/**
 * Batches in flight, which share one slice of each turn of the event loop, however many they are. The slice is as
 * long as the rest of the turn was, within bounds, so that a busy node still takes transactions in.
 */
export class BatchQueue {
  /** Each does one step of a batch, and says whether the batch has ended or begun to wait. */
  private readonly steps: (() => boolean)[] = []
  private count = 0
  private readonly quota = new CallerQuota(() => BATCHES_IN_FLIGHT_MAX, 'batches in flight')

  async run<T>(caller: Caller, work: Steps<T>): Promise<T> {
    this.quota.checkRoom(caller)
    if (this.count >= BATCHES_IN_FLIGHT_MAX) {
      const cause = `${BATCHES_IN_FLIGHT_MAX} batches are in flight at this node`
      throw new ApiError('full', `${cause}; try again shortly`)
    }

    this.quota.add(caller)
    this.count++
    return new Promise<T>((resolve, reject) => {
      const step = (): boolean => {
        try {
          const { done, value } = work.next()
          if (done) resolve(value)
          else value?.then(() => this.add(step), reject)
          return done === true || value !== undefined
        } catch (error) {
          reject(error)
          return true
        }
      }
      this.add(step)
    }).finally(() => {
      this.count--
      this.quota.remove(caller)
    })
  }

  private add(step: () => boolean): void {
    if (this.steps.length === 0) this.schedule()
    this.steps.push(step)
  }

  private schedule(): void {
    setImmediate(this.slice, performance.now())
  }

  private readonly slice = (scheduledAtMs: number): void => {
    const nowMs = performance.now()
    const endMs = nowMs + Math.min(Math.max(nowMs - scheduledAtMs, SLICE_MS_MIN), SLICE_MS_MAX)

    for (let step = this.steps[0]; step !== undefined; step = this.steps[0]) {
      const hasLeft = step()
      const isLate = performance.now() >= endMs
      if (hasLeft || isLate) this.steps.shift()
      if (!isLate) continue

      // To the back, so that a long batch does not hold up the short ones.
      if (!hasLeft) this.steps.push(step)
      if (this.steps.length > 0) this.schedule()
      return
    }
  }
}
