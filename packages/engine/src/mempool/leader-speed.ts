import { BoundedMap, type Hash, type HeldBlock, PACE_MS, parentOf, TX_OVERHEAD_BYTES } from '@flexbft/core'
import { BUDGET_TXS_MIN } from '../consensus/block-budget.js'
import type { Uses } from '../services.js'
import type { Forwarder } from './forwarder.js'
import type { Pooled } from './mempool.js'
import { SPREAD_TXS_MAX } from './quotas.js'
import type { TxPool } from './tx-pool.js'

/** Any round may take this share of the timeout: nobody can tell a distant leader from a slow one. */
const ROUND_SHARE = 0.25
/** A round is a proposal's way out and the votes' way back, and a validator can time only the second. */
const ROUND_TO_VOTES = 2.5
/** The leader executes the block too, tries what it leaves out, and may have a far slower machine. */
const WORK_FACTOR = 8
const TIMEOUT_SHARE_PER_TX = 0.001
const BYTES_PER_MS = 256
/** Lost time is made good by rounds that were quick enough, and more slowly while nothing waits. */
const BUSY_RECOVERY = 0.5
const IDLE_RECOVERY = 0.125
const ROUNDS_REMEMBERED = 8
const TRIED_TXS_MAX = 16

interface Check {
  readonly bodyBytes: number
  readonly workMs: number
  readonly doneAtMs: number
}

/**
 * Notices a leader that stays far slower than this node knows to be possible, while transactions wait (after
 * Aardvark, NSDI 2009). What is possible is measured anew with each block: how long it took to execute here, and how
 * long its votes then took. So a costly app, slow disks and long links excuse an honest leader by themselves.
 */
export class LeaderSpeed {
  private readonly checks = new BoundedMap<Hash, Check>(2 * ROUNDS_REMEMBERED)
  private voteMs: number[] = []
  private certifiedAtMs: number | undefined
  /** The time that the leader has lost with no excuse. */
  private lostMs = 0
  /** Valid transactions that the last block had room for, and that the leader should have had. */
  private leftOut: readonly Hash[] = []
  private isLeavingOut = false
  private sharedUpToMs = Number.NEGATIVE_INFINITY

  constructor(
    private readonly services: Uses<'chain' | 'store' | 'transport' | 'runtime' | 'timing'>,
    private readonly txs: TxPool,
    private readonly forwarder: Forwarder,
  ) {}

  /** A new leader, or this node's own absence, starts the count again. */
  reset(): void {
    this.certifiedAtMs = undefined
    this.lostMs = 0
    this.leftOut = []
    this.isLeavingOut = false
  }

  onChecked({ hash }: HeldBlock, bodyBytes: number, workMs: number): void {
    this.checks.set(hash, { bodyBytes, workMs, doneAtMs: this.services.runtime.monotonicMs() })
  }

  /** Whether the leader of the new head is to be replaced. The head's transactions have left the pool. */
  showsFault(head: HeldBlock): boolean {
    const { store, runtime, timing } = this.services
    const nowMs = runtime.monotonicMs()
    const check = this.checks.get(head.hash)
    const tookMs = nowMs - (this.certifiedAtMs ?? nowMs)
    this.certifiedAtMs = nowMs
    if (check === undefined || this.forwarder.isLeader) return false

    this.voteMs = [...this.voteMs, nowMs - check.doneAtMs].slice(-ROUNDS_REMEMBERED)
    const roundMs = Math.max(
      ROUND_SHARE * timing.timeoutMs,
      PACE_MS + ROUND_TO_VOTES * Math.max(...this.voteMs),
    )
    const { txCount } = head.header
    const bytes = check.bodyBytes + txCount * TX_OVERHEAD_BYTES
    const workMs =
      WORK_FACTOR * check.workMs + txCount * TIMEOUT_SHARE_PER_TX * timing.timeoutMs + bytes / BYTES_PER_MS

    // An honest leader makes a small block only when it has no more, so one that leaves them out twice is no progress.
    const before = this.leftOut
    this.leftOut = this.isSmall(txCount, bytes) ? this.validSentBy(nowMs - roundMs - workMs) : []
    this.isLeavingOut = this.leftOut.some((id) => before.includes(id))
    const excusedMs = workMs + (this.isLeavingOut ? 0 : roundMs)

    // A block with transactions commits through its child, which is therefore due at once.
    const wasDue = before.length > 0 || (store.blocks.get(parentOf(head.header))?.header.txCount ?? 0) > 0
    const recoveredMs = tookMs * (wasDue ? BUSY_RECOVERY : IDLE_RECOVERY)
    this.lostMs = Math.max(
      0,
      this.lostMs + (wasDue && tookMs > excusedMs ? tookMs - excusedMs : -recoveredMs),
    )
    return this.lostMs > this.lostMsMax
  }

  /**
   * It takes `qr` of blames, and the others cannot take this node's word. So they are given its newest transactions,
   * to send to the leader and time for themselves.
   */
  tick(): void {
    if (!this.isLeavingOut || this.lostMs < this.lostMsMax / 4) return
    const peers = this.services.transport.peers()
    const validators = peers.flatMap(({ id, validator }) => (validator === undefined ? [] : id))
    const unshared = [...this.txs.pool.in('fresh')]
      .filter(({ addedAtMs, source }) => addedAtMs > this.sharedUpToMs && !validators.includes(source ?? ''))
      .slice(-SPREAD_TXS_MAX)

    this.sharedUpToMs = unshared.at(-1)?.addedAtMs ?? this.sharedUpToMs
    this.forwarder.send(
      peers.map(({ id }) => id),
      unshared,
      false,
    )
  }

  private get lostMsMax(): number {
    const { censorshipMs, timeoutMs } = this.services.timing
    return Math.max(censorshipMs, 2 * timeoutMs)
  }

  private isSmall(txCount: number, bytes: number): boolean {
    const { blockTxsMax, blockBytesMax, txBytesMax } = this.services.chain.genesis.params
    const hasRoom = bytes + txBytesMax + TX_OVERHEAD_BYTES < blockBytesMax || txCount === 0
    return hasRoom && txCount < Math.min(BUDGET_TXS_MIN, blockTxsMax) / 2
  }

  /** The oldest few that are valid on the head. Anyone can send transactions that no leader could include. */
  private validSentBy(byMs: number): Hash[] {
    const { txs } = this
    const oldest: Pooled[] = []
    for (const queue of byMs < txs.viewAtMs ? [] : (['overdue', 'fresh'] as const)) {
      for (const pooled of txs.pool.in(queue)) {
        if (oldest.length === TRIED_TXS_MAX || pooled.addedAtMs > byMs) break
        oldest.push(pooled)
      }
    }
    const omitted = oldest.length === 0 ? undefined : txs.trial(oldest)
    return oldest.map(({ id }) => id).filter((id) => omitted?.every((omission) => omission.id !== id))
  }
}
