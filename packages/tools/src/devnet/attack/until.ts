import { setTimeout as sleep } from 'node:timers/promises'
import { OperatorError } from '@flexbft/node/text'

export const WAIT_MS_MAX = 120_000
const POLL_MS = 100

/** Resolves with the first answer that is not undefined. */
export async function until<T>(
  what: string,
  signal: AbortSignal,
  poll: () => Promise<T | undefined>,
): Promise<T> {
  for (const deadlineMs = performance.now() + WAIT_MS_MAX; performance.now() < deadlineMs; ) {
    const found = await poll()
    if (found !== undefined) return found
    await sleep(POLL_MS, undefined, { signal })
  }
  throw new OperatorError(`waited ${WAIT_MS_MAX / 1000}s for ${what}; run with --dir to keep the nodes' logs`)
}
