/** Logs what goes wrong in an app. Callers can cause such faults at will, so only so many are written. */
import { type AppFault, appFrames, refusalOf } from '@flexbft/app'
import type { Log } from '@flexbft/core'

const LINES_PER_WINDOW = 5
const WINDOW_MS = 10_000

export class AppFaultLog {
  /** By hook, so that a flood through one does not hide another. */
  private readonly windows = new Map<string, { readonly endMs: number; lines: number; skipped: number }>()

  constructor(private readonly log: Log) {}

  onFault({ hook, message, thrown }: AppFault): void {
    this.write(hook, message, thrown)
  }

  onHookName(warning: string): void {
    this.log.warn({ appFault: 'name' }, warning)
  }

  /** An error that reached the process: from a promise, a timer or a callback. */
  onUncaught(thrown: unknown): void {
    const { reason } = refusalOf(thrown)
    const subject =
      appFrames(thrown).length > 0
        ? 'the app left behind work that failed after its hook returned'
        : 'work in the background failed'
    this.write('uncaught', `${subject}, and the node goes on: ${reason}`, thrown)
  }

  onWorkerFailed(cause: string, thrown: unknown): void {
    this.write(
      'worker',
      `a worker thread for the app's check ${cause}; the main thread does its work`,
      thrown,
    )
  }

  private write(hook: string, message: string, thrown: unknown): void {
    const nowMs = performance.now()
    const last = this.windows.get(hook)
    const window =
      last !== undefined && nowMs < last.endMs
        ? last
        : { endMs: nowMs + WINDOW_MS, lines: 0, skipped: last?.skipped ?? 0 }
    this.windows.set(hook, window)
    if (++window.lines > LINES_PER_WINDOW) {
      window.skipped++
      return
    }

    const frames = appFrames(thrown)
    const at = frames.length > 0 ? frames.join(' < ') : undefined
    this.log.error({ appFault: hook, at, skippedBefore: window.skipped || undefined }, message)
    window.skipped = 0
  }
}

/**
 * Keeps the process alive through errors that nothing catches, and returns what ends that. The engine catches its own
 * errors and stops by itself, so none of these can have left consensus half done. A program that embeds a node keeps its
 * own crashes: unless `catchesAll`, an error whose stack does not pass through the app is thrown again.
 */
export function containUncaught(faults: AppFaultLog, catchesAll: boolean): () => void {
  const listener = (thrown: unknown): void => {
    if (catchesAll || appFrames(thrown).length > 0) faults.onUncaught(thrown)
    else if (process.listeners('uncaughtException').every((other) => listeners.has(other))) throw thrown
  }
  listeners.add(listener)
  process.on('uncaughtException', listener)
  return () => void process.off('uncaughtException', listener)
}

const listeners = new WeakSet<object>()
