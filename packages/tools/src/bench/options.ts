import { parseDurationMs } from '@flexbft/core'
import { UsageError } from '../usage-error.js'

const DAY_MS = 86_400_000

/** As typed: durations are still text. */
export interface BenchFlags {
  /** A running network's nodes. With none, one is started. */
  readonly node: readonly string[]
  readonly validators: number
  readonly app: 'kv' | 'token'
  readonly stateCommitment: 'merkle' | 'running-hash'
  readonly basePort: number
  /** How many validators, never the leader, are stopped before the load. */
  readonly down: number
  readonly delay: string
  readonly rate?: number
  readonly batch?: number
  readonly clients?: number
  readonly window?: number
  readonly duration: string
  readonly warmup: string
  readonly txBytes: number
  readonly keys?: number
  readonly rule: readonly string[]
}

export interface BenchOptions extends BenchFlags {
  readonly delayMs: number
  readonly durationMs: number
  readonly warmupMs: number
}

export function benchOptionsOf(flags: BenchFlags): BenchOptions {
  function msOf(flag: 'delay' | 'duration' | 'warmup', minMs: number): number {
    const durationMs = parseDurationMs(flags[flag])
    if (durationMs !== undefined && durationMs >= minMs && durationMs <= DAY_MS) return durationMs
    throw new UsageError(`--${flag} takes a duration from ${minMs}ms to 1d, such as 30s`)
  }
  return {
    ...flags,
    delayMs: msOf('delay', 0),
    durationMs: msOf('duration', 100),
    warmupMs: msOf('warmup', 0),
  }
}
