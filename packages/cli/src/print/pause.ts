import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { print } from '../output.js'

const UNATTENDED_MS = 4000
const ATTENDED_MS = 30_000

/** Gives a person time to open the explorers before the partition heals. */
export async function pause(signal: AbortSignal): Promise<void> {
  if (!process.stdin.isTTY) return sleep(UNATTENDED_MS, undefined, { signal })

  print(`Open both explorers now. The halves meet in ${ATTENDED_MS / 1000}s, or when you press Enter.`)
  try {
    await Promise.race([once(process.stdin, 'data', { signal }), sleep(ATTENDED_MS, undefined, { signal })])
  } finally {
    process.stdin.pause()
  }
}
