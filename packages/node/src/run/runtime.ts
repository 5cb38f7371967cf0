import { randomBytes } from 'node:crypto'
import type { Cancel, Runtime } from '@flexbft/engine'

/** A longer delay overflows Node's timers, which then fire at once. */
const TIMER_MS_MAX = 2 ** 31 - 1

/** The real clocks and event loop. */
export const systemRuntime: Runtime = {
  monotonicMs: () => performance.now(),
  wallMs: () => Date.now(),
  after,
  // An immediate set while sockets are being read runs before they are polled again. The second one cannot.
  afterArrivals: (task) => void setImmediate(() => setImmediate(task)),
  randomBytes: (count) => randomBytes(count),
}

function after(delayMs: number, task: () => void): Cancel {
  const dueMs = performance.now() + delayMs
  // Whole milliseconds, because Node keeps one list of timers for each distinct delay.
  const arm = (leftMs: number): NodeJS.Timeout => setTimeout(fire, Math.min(Math.ceil(leftMs), TIMER_MS_MAX))
  let timer = arm(Math.max(delayMs, 1))

  // Node counts from the start of the loop's turn, so its timers can fire early by `monotonicMs`.
  function fire(): void {
    const leftMs = dueMs - performance.now()
    if (leftMs > 0) timer = arm(leftMs)
    else task()
  }

  return () => clearTimeout(timer)
}
