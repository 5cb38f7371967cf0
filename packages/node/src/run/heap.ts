import { setFlagsFromString } from 'node:v8'
import type { Housekeeping } from '@flexbft/network'

const CHECK_MS = 500
const V8_DECIDES = 0

/** By the process's size, largest first: how far the heap may grow past what is live before it is collected. */
const GROWTH = [
  { fromBytes: 350e6, percent: 25 },
  { fromBytes: 300e6, percent: 50 },
  { fromBytes: 256e6, percent: 100 },
] as const

/**
 * On a machine with memory to spare, V8 lets a busy heap grow to four times what is live. Collecting sooner costs
 * CPU, up to a third of a node's, so it is asked for only as the process nears 400 MB. Returns what ends that.
 */
export function keepHeapSmall(housekeeping: Housekeeping): () => void {
  let percent: number = V8_DECIDES
  const timer = housekeeping.every(CHECK_MS, "measure the process's memory", () => {
    const bytes = process.memoryUsage.rss()
    const wanted = GROWTH.find(({ fromBytes }) => bytes >= fromBytes)?.percent ?? V8_DECIDES
    if (wanted !== percent) setFlagsFromString(`--heap-growing-percent=${wanted}`)
    percent = wanted
  })
  return () => clearInterval(timer)
}
