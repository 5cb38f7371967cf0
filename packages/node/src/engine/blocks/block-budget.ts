import type { Hash, HeldBlock, Timing } from '@flexbft/core'

/** No budget is lower, so a block with fewer transactions shows that the leader had no more. */
export const BUDGET_TXS_MIN = 64
const BUDGET_TXS_FIRST = 512

/** Shares of the timeout: what a block's transactions may add to a round, and the most that a round may take. */
const WORK_SHARE = 0.3
const ROUND_SHARE_MAX = 0.5

/**
 * How many transactions a leader puts in a block. What they cost depends on the app and on the validators' machines,
 * and a block of the genesis's full size may take longer to certify than the timeout allows. So the leader times
 * its rounds, and sizes each block by the one before.
 */
export class BlockBudget {
  txs = BUDGET_TXS_FIRST
  /** What a round takes whatever its block holds. Smaller blocks would not shorten that. */
  private linksMs = 0
  private round: { readonly hash: Hash; readonly txCount: number; readonly startMs: number } | undefined

  constructor(private readonly timing: Pick<Timing, 'timeoutMs'>) {}

  /** `startMs` is when the building began. An empty block times nothing, since the leader may rest after it. */
  onBuilt(hash: Hash, txCount: number, startMs: number): void {
    this.round = txCount === 0 ? undefined : { hash, txCount, startMs }
  }

  /** To be called as soon as the next block may be built. */
  onCertified(parent: Pick<HeldBlock, 'hash'>, nowMs: number): void {
    const { round } = this
    this.round = undefined
    if (round?.hash !== parent.hash) return

    const { timeoutMs } = this.timing
    const tookMs = Math.max(1, nowMs - round.startMs)
    this.linksMs = round.txCount <= BUDGET_TXS_MIN ? tookMs : Math.min(this.linksMs, tookMs)
    const wantedMs = Math.min(this.linksMs + WORK_SHARE * timeoutMs, ROUND_SHARE_MAX * timeoutMs)

    // A quick block never lowers the budget, and proves at most twice its own size.
    const fitting = Math.floor(round.txCount * Math.min(2, wantedMs / tookMs))
    const txs = tookMs > wantedMs ? Math.min(this.txs, fitting) : Math.max(this.txs, fitting)
    this.txs = Math.max(BUDGET_TXS_MIN, txs)
  }
}
