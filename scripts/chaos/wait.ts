import { setTimeout as sleep } from 'node:timers/promises'

/** Four times the longest view timeout. */
export const WAIT_MS_MAX = 120_000

/** Whether the condition came true in time. */
export async function within(
  limitMs: number,
  holds: () => boolean | Promise<boolean>,
  intervalMs = 500,
): Promise<boolean> {
  const deadlineMs = performance.now() + limitMs
  while (!(await holds())) {
    if (performance.now() > deadlineMs) return false
    await sleep(intervalMs)
  }
  return true
}
