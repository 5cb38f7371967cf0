import { BoundedMap, type Hash, type HeldBlock, PACE_MS, TX_OVERHEAD_BYTES } from '@flexbft/core'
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
const TIMEOUT_SHARE_PER_TX = 0.0001
const BYTES_PER_MS = 1024
/** After a round within this share of the timeout, an honest leader with a backlog makes its next block far larger. */
const QUICK_ROUND_SHARE = 0.1
const GROWTH_MIN = 1.5
/** Lost time is made good by rounds that were quick enough, and more slowly while nothing waits. */
const BUSY_RECOVERY = 0.25
const IDLE_RECOVERY = 0.125
const ROUNDS_REMEMBERED = 8
/** Nodes set an expiry half a window ahead. */
const EXPIRY_SHARE_MAX = 0.75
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
  private rounds: { readonly voteMs: number; readonly txCount: number }[] = []
  private certifiedAtMs: number | undefined
  /** The time that the leader has lost with no excuse. */
  private lostMs = 0
  /** Valid transactions that the last block had room for, and that the leader should have had. */
  private leftOut: readonly Hash[] = []
  /** Since when the next block has been due. */
  private dueAtMs: number | undefined
  private sharedUpToMs = Number.NEGATIVE_INFINITY

  constructor(
    private readonly services: Uses<'chain' | 'epoch' | 'store' | 'transport' | 'runtime' | 'timing'>,
    private readonly txs: TxPool,
    private readonly forwarder: Forwarder,
  ) {}

  /** A new leader, or this node's own absence, starts the count again. */
  reset(): void {
    this.certifiedAtMs = undefined
    this.lostMs = 0
    this.leftOut = []
    this.dueAtMs = undefined
  }

  onChecked({ hash }: HeldBlock, bodyBytes: number, workMs: number): void {
    this.checks.set(hash, { bodyBytes, workMs, doneAtMs: this.services.runtime.monotonicMs() })
  }

  /** Whether the leader of the new head is to be replaced. The head's transactions have left the pool. */
  showsFault(head: HeldBlock): boolean {
    const nowMs = this.services.runtime.monotonicMs()
    const check = this.checks.get(head.hash)
    const tookMs = nowMs - (this.certifiedAtMs ?? nowMs)
    const dueMs = nowMs - (this.dueAtMs ?? nowMs)
    this.certifiedAtMs = nowMs
    this.dueAtMs = undefined
    if (check === undefined || this.forwarder.isLeader) return false

    const excusedMs = this.excusedMs(head, check, tookMs)
    const recoveredMs = BUSY_RECOVERY * dueMs + IDLE_RECOVERY * (tookMs - dueMs)
    this.lostMs = Math.max(0, this.lostMs + (dueMs > excusedMs ? dueMs - excusedMs : -recoveredMs))

    // A block with transactions commits through its child, which is therefore due at once.
    if (head.header.txCount > 0 || this.leftOut.length > 0) this.dueAtMs = nowMs
    return this.lostMs > this.lostMsMax
  }

  tick(nowMs: number): void {
    if (this.certifiedAtMs === undefined || this.forwarder.isLeader) return
    if (this.dueAtMs === undefined) {
      const [oldest] = this.validSentBy(nowMs - ROUND_SHARE * this.services.timing.timeoutMs)
      if (oldest !== undefined) this.dueAtMs = Math.max(oldest.addedAtMs, this.certifiedAtMs)
    }
    if (this.lostMs >= this.lostMsMax / 4) this.share()
  }

  /** How long the round of this block could have taken an honest leader. Notes what the block has left out. */
  private excusedMs({ header: { txCount } }: HeldBlock, check: Check, tookMs: number): number {
    const { runtime, timing } = this.services
    const { blockTxsMax } = this.services.epoch.params
    const nowMs = runtime.monotonicMs()
    const hasGrown = txCount >= GROWTH_MIN * Math.max(1, ...this.rounds.map((round) => round.txCount))
    this.rounds = [...this.rounds, { voteMs: nowMs - check.doneAtMs, txCount }].slice(-ROUNDS_REMEMBERED)

    const bytes = check.bodyBytes + txCount * TX_OVERHEAD_BYTES
    const workMs =
      WORK_FACTOR * check.workMs + txCount * TIMEOUT_SHARE_PER_TX * timing.timeoutMs + bytes / BYTES_PER_MS
    const linksMs = PACE_MS + ROUND_TO_VOTES * Math.max(...this.rounds.map(({ voteMs }) => voteMs))
    const roundMs = Math.max(ROUND_SHARE * timing.timeoutMs, linksMs)

    const isFull = txCount >= blockTxsMax / 2 || bytes >= this.fullBytes
    const isSmall = txCount < BUDGET_TXS_MIN / 2
    const before = this.leftOut
    const hadRoom = !isFull && (isSmall || !hasGrown)
    this.leftOut = hadRoom ? this.validSentBy(nowMs - roundMs - workMs).map(({ id }) => id) : []
    if (before.length === 0 || this.leftOut.length === 0) return workMs + roundMs

    // With a backlog, an honest leader's blocks grow until they are full or their rounds are long. One that is left
    // out once proves no backlog: this very block may have made it valid.
    const hasBacklog = this.leftOut.some((id) => before.includes(id))
    const isIdling = hasBacklog && (isSmall || tookMs < QUICK_ROUND_SHARE * timing.timeoutMs)
    return workMs + (isIdling ? 0 : linksMs)
  }

  /**
   * It takes `qr` of blames, and the others cannot take this node's word. So they are given its newest transactions,
   * to send to the leader and time for themselves.
   */
  private share(): void {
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

  /** From here on, the next transaction may not have fitted. */
  private get fullBytes(): number {
    const { blockBytesMax, txBytesMax } = this.services.epoch.params
    return Math.max(blockBytesMax - txBytesMax - TX_OVERHEAD_BYTES, 2 * TX_OVERHEAD_BYTES)
  }

  /**
   * The oldest few that a leader could include, whatever its clock. Anyone can send transactions that are invalid, only
   * valid later, or expire so late that a slow clock refuses them.
   */
  private validSentBy(byMs: number): Pooled[] {
    const { txs } = this
    const { chain, store } = this.services
    const oldest: Pooled[] = []
    for (const queue of byMs < txs.viewAtMs ? [] : (['overdue', 'fresh'] as const)) {
      for (const pooled of txs.pool.in(queue)) {
        if (oldest.length === TRIED_TXS_MAX || pooled.addedAtMs > byMs) break
        oldest.push(pooled)
      }
    }
    if (oldest.length === 0) return []

    const earliestMs = store.blocks.head.header.timeMs + 1
    const omitted = [txs.trial(oldest, { timeMs: earliestMs }), txs.trial(oldest)]
    const expiryMaxMs = earliestMs + EXPIRY_SHARE_MAX * chain.txWindowMs
    return oldest.filter(
      ({ id, tx }) =>
        tx.expiresAtMs <= expiryMaxMs &&
        omitted.every((list) => list?.every((omission) => omission.id !== id)),
    )
  }
}
