import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { formatDuration, parseDurationMs } from '@flexbft/core'
import { UsageError } from '@flexbft/tools'

/** The abandoned transaction must not expire before the halves meet. */
const PAUSE_MS_MAX = 120_000

export function pauseMsOf(text: string): number {
  const durationMs = parseDurationMs(text)
  if (durationMs !== undefined && durationMs <= PAUSE_MS_MAX) return durationMs
  throw new UsageError(
    `--pause ${text}: expected a duration from 0s to ${formatDuration(PAUSE_MS_MAX)}, such as 30s`,
  )
}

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
