import { ApiError } from '../http/errors.js'

/** Work runs back to back until this much is owed. */
const DEBT_MS_MAX = 4
/** How much is forgiven for each millisecond that passes: the share of the time that callers may take. */
const SHARE = 1 / 3
/** One slow task, or a pause of the process, delays the next by no more than this. */
const REST_MS_MAX = 100
export const QUEUED_READS_MAX = 4096

/** Runs callers' work in short slices, first come first served, and leaves most of the time to consensus. */
export class ReadScheduler {
  private readonly tasks = new Set<() => void>()
  private debtMs = 0
  private accountedAtMs = performance.now()
  private scheduled = false

  /** `task` must not throw. Adding one that is already queued does nothing. */
  add(task: () => void): void {
    this.tasks.add(task)
    if (this.scheduled) return
    this.scheduled = true
    setImmediate(this.work)
  }

  run<T>(task: () => T): Promise<T> {
    if (this.tasks.size >= QUEUED_READS_MAX) {
      throw new ApiError('full', `${QUEUED_READS_MAX} reads are queued at this node; try again shortly`)
    }
    return new Promise((resolve, reject) => {
      this.add(() => {
        try {
          resolve(task())
        } catch (error) {
          reject(error)
        }
      })
    })
  }

  private readonly work = (): void => {
    this.accountTime(0)
    for (const task of this.tasks) {
      if (this.debtMs >= DEBT_MS_MAX) {
        setTimeout(this.work, (this.debtMs - DEBT_MS_MAX / 2) / SHARE)
        return
      }
      this.tasks.delete(task)
      task()
      this.accountTime(1)
    }
    this.scheduled = false
  }

  /** Accounts for the time since the last call, of which callers took all (1) or none (0). */
  private accountTime(taken: 0 | 1): void {
    const nowMs = performance.now()
    const owedMs = this.debtMs + (nowMs - this.accountedAtMs) * (taken - SHARE)
    this.debtMs = Math.min(Math.max(owedMs, 0), REST_MS_MAX * SHARE)
    this.accountedAtMs = nowMs
  }
}
