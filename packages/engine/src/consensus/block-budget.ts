import type { Hash, HeldBlock, Timing } from '@flexbft/core'

/** No budget is lower, so a block with fewer transactions shows that the leader had no more. */
export const BUDGET_TXS_MIN = 64
/** Small, so that the first rounds show what the links take. */
const BUDGET_TXS_FIRST = 128

/** A round should take this many times what the links take, within these shares of the timeout. */
const ROUND_TO_LINKS = 3
const ROUND_SHARE_MIN = 0.2
const ROUND_SHARE_MAX = 0.5
/** One small block may be slow because the validators are busy, so it raises the estimate by no more than this. */
const LINKS_GROWTH_MAX = 1.25
/** A block that is built within this share of the timeout may grow, since links that slow down go unseen under load. */
const QUICK_BUILD_SHARE = 0.03

export interface Round {
  readonly hash: Hash
  readonly txCount: number
  /** When the building began, and how long it took. */
  readonly startMs: number
  readonly buildMs: number
}

/**
 * How many transactions a leader puts in a block. What they cost depends on the app and on the validators' machines,
 * and a block of the genesis's full size may take longer to certify than the timeout allows. So the leader times
 * its rounds, and sizes each block by the one before.
 */
export class BlockBudget {
  txs = BUDGET_TXS_FIRST
  /** What a round takes whatever its block holds. Smaller blocks would not shorten that. */
  private linksMs = Number.POSITIVE_INFINITY
  /** The last two, since a block may be built while its parent's votes travel. */
  private rounds: Round[] = []
  private certifiedAtMs = Number.NEGATIVE_INFINITY

  constructor(private readonly timing: Pick<Timing, 'timeoutMs'>) {}

  onBuilt(round: Round): void {
    this.rounds = [...this.rounds.slice(-1), round]
  }

  onCertified(block: Pick<HeldBlock, 'hash'>, nowMs: number): void {
    const round = this.rounds.findLast(({ hash }) => hash === block.hash)
    const parentAtMs = this.certifiedAtMs
    this.certifiedAtMs = nowMs
    if (round === undefined) return

    // The time that a block spent waiting for its parent's certificate says nothing of its own size.
    const waitedMs = Math.max(0, parentAtMs - round.startMs - round.buildMs)
    const tookMs = Math.max(1, nowMs - round.startMs - waitedMs)
    this.linksMs = Math.min(tookMs, this.linksMs * (round.txCount <= BUDGET_TXS_MIN ? LINKS_GROWTH_MAX : 1))
    if (round.txCount === 0) return

    // An early block was built during its parent's round.
    const roundMs = waitedMs > 0 ? Math.max(1, round.buildMs, nowMs - parentAtMs) : tookMs
    // A quick block never lowers the budget, and proves at most twice its own size.
    const factor = Math.min(2, this.roomAfter(round, roundMs, tookMs))
    const fitting = Math.floor(round.txCount * factor)
    this.txs = Math.max(
      BUDGET_TXS_MIN,
      factor < 1 ? Math.min(this.txs, fitting) : Math.max(this.txs, fitting),
    )
  }

  /** How many times as large this round's block could have been. `tookMs` includes its building in any case. */
  private roomAfter({ buildMs }: Round, roundMs: number, tookMs: number): number {
    const { timeoutMs } = this.timing
    const wantedMs = Math.max(ROUND_TO_LINKS * this.linksMs, ROUND_SHARE_MIN * timeoutMs)
    const room = Math.max(wantedMs / roundMs, (QUICK_BUILD_SHARE * timeoutMs) / buildMs)
    return Math.min(room, (ROUND_SHARE_MAX * timeoutMs) / tookMs)
  }
}
