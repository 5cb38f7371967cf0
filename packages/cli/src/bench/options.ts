export interface BenchOptions {
  /** A running network's nodes. With none, one is started. */
  readonly node: readonly string[]
  readonly validators: number
  readonly app: 'kv' | 'token'
  readonly stateCommitment: 'merkle' | 'running-hash'
  readonly basePort: number
  /** How many validators, never the leader, are stopped before the load. */
  readonly down: number
  readonly delay: number
  readonly rate?: number
  readonly clients?: number
  readonly window: number
  readonly duration: number
  readonly warmup: number
  readonly txBytes: number
  readonly keys?: number
  readonly rule: readonly string[]
  readonly json?: boolean
}
