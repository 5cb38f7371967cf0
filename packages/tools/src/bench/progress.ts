import type { LoadStats } from './load-stats.js'

/** Where a run says how it is going. */
export interface Progress {
  say(text: string): void
  /** A phase has begun, and `stats` count its load as it goes. */
  follow(phase: string, stats: LoadStats): void
}
