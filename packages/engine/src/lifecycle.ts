import type { Cancel, Runtime } from './ports.js'

/**
 * Every way into the engine passes through here. After an unexpected error its state cannot be trusted, so
 * the first one stops it: no timer fires, no message is handled and nothing more is signed.
 */
export class Lifecycle {
  isRunning = true
  readonly runtime: Runtime
  private readonly timers = new Set<Cancel>()

  constructor(
    runtime: Runtime,
    private readonly onFailure: (error: Error) => void,
  ) {
    this.runtime = {
      monotonicMs: () => runtime.monotonicMs(),
      wallMs: () => runtime.wallMs(),
      randomBytes: (count) => runtime.randomBytes(count),
      afterArrivals: (task) => runtime.afterArrivals(() => this.run(task)),
      after: (delayMs, task) => {
        const cancel = runtime.after(delayMs, () => {
          this.timers.delete(cancel)
          this.run(task)
        })
        this.timers.add(cancel)
        return () => {
          if (this.timers.delete(cancel)) cancel()
        }
      },
    }
  }

  run<T>(task: () => T): T | undefined {
    if (!this.isRunning) return undefined
    try {
      return task()
    } catch (error) {
      this.fail(error)
      return undefined
    }
  }

  /** As `run`, for a caller that is owed a result or an error. One that `isExpected` leaves the engine running. */
  call<T>(task: () => T, isExpected: (error: unknown) => boolean): T {
    try {
      return task()
    } catch (error) {
      if (!isExpected(error)) this.fail(error)
      throw error
    }
  }

  follow<T>(work: Promise<T>, then: (value: T) => void): void {
    work.then(
      (value) => this.run(() => then(value)),
      (error: unknown) => this.fail(error),
    )
  }

  fail(error: unknown): void {
    if (!this.isRunning) return
    this.stop()
    this.onFailure(error instanceof Error ? error : new Error(String(error)))
  }

  stop(): void {
    this.isRunning = false
    for (const cancel of this.timers) cancel()
    this.timers.clear()
  }
}

/** Calls made before `task` runs add up to one run, after what has already arrived. */
export function coalesced(runtime: Runtime, task: () => void): () => void {
  let isScheduled = false
  return () => {
    if (isScheduled) return
    isScheduled = true
    runtime.afterArrivals(() => {
      isScheduled = false
      task()
    })
  }
}
