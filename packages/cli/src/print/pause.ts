import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'

/** Gives a person time to look. On a terminal, Enter ends it early. */
export async function pause(durationMs: number, signal: AbortSignal): Promise<void> {
  const over = new AbortController()
  const options = { signal: AbortSignal.any([signal, over.signal]) }
  const waits = [sleep(durationMs, undefined, options)]
  try {
    await Promise.race(
      process.stdin.isTTY ? [...waits, once(process.stdin.resume(), 'data', options)] : waits,
    )
  } finally {
    over.abort()
    if (process.stdin.isTTY) process.stdin.pause()
  }
}
