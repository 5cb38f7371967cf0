import type { CheckJob } from './check-job.js'

/**
 * Other threads that run the app's `check`. They only ever vouch for a payload. The executor checks the rest itself, so
 * it alone refuses, reports faults and counts wasted time, and it never has to wait for a thread.
 */
export interface ParallelChecks {
  /** Tells of a check that passed on this thread. It may be interrupted at any point. */
  onChecked(payload: Uint8Array, timeMs: number): void
  /** As `Execution.checkOnWorkers`. */
  offer(payloads: readonly Uint8Array[]): Promise<void> | undefined
  /** Whether this array was offered, and has passed. */
  hasPassed(payload: Uint8Array): boolean
  /** Frees what `offer` keeps for an array. */
  forget(payload: Uint8Array): void
  /** Begins on a block's payloads, ahead of all others, if that is worth it. */
  share(payloads: readonly Uint8Array[]): CheckJob | undefined
}
