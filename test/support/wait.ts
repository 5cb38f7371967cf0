import { setTimeout as sleep } from 'node:timers/promises'

/** Thrown by a condition that can no longer come true, to end the wait at once. */
export class Hopeless extends Error {}

/** Polls until `condition` gives something truthy, and returns it. A condition that throws is tried again. */
export async function waitFor(what, condition, { timeoutMs = 60_000, intervalMs = 50 } = {}) {
  const startMs = performance.now()
  const deadlineMs = startMs + timeoutMs
  for (;;) {
    let cause: unknown
    try {
      const value = await condition()
      if (value) return value
    } catch (error) {
      if (error instanceof Hopeless) throw error
      cause = error
    }
    if (performance.now() > deadlineMs) throw new Error(`waited ${timeoutMs} ms for ${what}`, { cause })
    // Each look costs the test and the node some CPU, so a long wait looks less often.
    await sleep(Math.min(Math.max(intervalMs, (performance.now() - startMs) / 10), 5 * intervalMs))
  }
}
