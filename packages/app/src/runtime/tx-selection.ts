import { BLOCK_FULL, type BlockDraft } from './block-draft.js'
import type { Budget } from './budget.js'
import { type DraftRunner, Overrun } from './draft-runner.js'
import { AppError, type IdentifiedTx, type Omission } from './execution.js'
import type { Refusal } from './refusal.js'

/** Second tries of transactions that said "not yet": this many, and `RETRIES_PER_TX` for each candidate. */
const RETRIES_BASE = 1024
const RETRIES_PER_TX = 2
/** How many part-blocks the app is shown in the search for transactions that make a whole block fail. */
const PROBES_MAX = 256
/** In units of the budget: for the closing hooks, and beyond twice an empty block's time for each of those part-blocks. */
const CLOSE_UNITS = 2
const PROBE_UNITS = 0.05

/** Chooses the candidates that make a valid block, with bounded work. */
export class TxSelection {
  readonly draft: BlockDraft
  readonly included: IdentifiedTx[] = []
  readonly omitted: Omission[] = []
  private retriesLeft = RETRIES_BASE
  private probesLeft = PROBES_MAX

  private readonly unitMs: number
  /** No transaction is begun after this. */
  private untilMs = Number.POSITIVE_INFINITY
  private probeMs: number

  constructor(
    private readonly newDraft: () => BlockDraft,
    private readonly runner: DraftRunner,
    private readonly budget: Budget | undefined,
  ) {
    this.draft = newDraft()
    this.unitMs = budget?.unitMs(this.draft.block.height) ?? Number.POSITIVE_INFINITY
    this.probeMs = PROBE_UNITS * this.unitMs
  }

  /** Leaves `draft` closed. Throws `AppError`. */
  choose(candidates: readonly IdentifiedTx[]): void {
    const closeMs = CLOSE_UNITS * this.unitMs
    this.retriesLeft += RETRIES_PER_TX * candidates.length
    this.untilMs = performance.now() + this.unitMs
    const undo = this.savepoint()
    this.fill(candidates)
    const isEmpty = this.included.length === 0
    const refusal = this.runner.close(this.draft, isEmpty ? closeMs : this.suspectMs)
    if (refusal === undefined) return
    if (isEmpty) this.throwIfRefused(refusal)

    undo()
    const startMs = performance.now()
    this.throwIfRefused(this.probe(closeMs))
    if (refusal instanceof Overrun) this.budget?.waste(refusal.limitMs)
    this.probeMs += 2 * (performance.now() - startMs)
    this.untilMs = performance.now() + this.unitMs
    this.split(candidates)
    this.throwIfRefused(this.runner.close(this.draft, closeMs))
  }

  /** For closing a block whose transactions may be what makes it slow. */
  private get suspectMs(): number {
    return this.budget?.hasCredit === false ? this.probeMs : CLOSE_UNITS * this.unitMs
  }

  private throwIfRefused(refusal: Refusal | undefined): void {
    if (refusal === undefined) return
    const { height } = this.draft.block
    if (refusal instanceof Overrun)
      throw new AppError(this.budget?.onSlowBlock(refusal.hook, height, refusal.limitMs))
    throw new AppError(
      `the app fails at height ${height} through no transaction's fault: ${refusal.reason}`,
      {
        cause: refusal.thrown,
      },
    )
  }

  /** Appends what the app accepts. Those that must wait are tried again while others succeed. */
  private fill(candidates: readonly IdentifiedTx[]): void {
    for (let round = candidates; round.length > 0; ) {
      const verdicts = this.runner.append(this.draft, round, this.untilMs)
      const isFull = verdicts.includes(BLOCK_FULL) || verdicts.length < round.length
      const waiting: [IdentifiedTx, Refusal][] = []
      let waitingAtLastSuccess = 0

      for (const [index, candidate] of round.slice(0, verdicts.length).entries()) {
        const refusal = verdicts[index]
        if (refusal === undefined) {
          this.included.push(candidate)
          waitingAtLastSuccess = waiting.length
        } else if (refusal.retry) {
          waiting.push([candidate, refusal])
        } else {
          this.omit(candidate, 'refused', refusal.reason)
        }
      }

      if (isFull || waitingAtLastSuccess === 0 || waiting.length > this.retriesLeft) {
        for (const [candidate, { reason }] of waiting) this.omit(candidate, 'deferred', reason)
        return
      }
      this.retriesLeft -= waiting.length
      round = waiting.map(([candidate]) => candidate)
    }
  }

  private split(group: readonly IdentifiedTx[]): void {
    const half = Math.ceil(group.length / 2)
    this.fillWhileClosable(group.slice(0, half))
    this.fillWhileClosable(group.slice(half))
  }

  /** Keeps as much of the group as leaves the draft able to close. */
  private fillWhileClosable(group: readonly IdentifiedTx[]): void {
    const [first] = group
    if (first === undefined || performance.now() > this.untilMs) return
    if (this.probesLeft <= 0) {
      for (const candidate of group) this.omit(candidate, 'deferred', 'the block was closed before its turn')
      return
    }

    const undo = this.savepoint()
    this.fill(group)
    const refusal = this.probe(this.probeMs)
    if (refusal === undefined) return

    undo()
    if (group.length > 1) this.split(group)
    else this.omitAlone(first, refusal)
  }

  /** One that fails only in company, as under a cap on a block's size, belongs in a later block. */
  private omitAlone(candidate: IdentifiedTx, inCompany: Refusal): void {
    const { runner, budget } = this
    const alone = this.newDraft()
    const [verdict] = runner.append(alone, [candidate], Number.POSITIVE_INFINITY)
    const refusal = verdict === undefined ? runner.close(alone, this.suspectMs) : undefined

    if (refusal instanceof Overrun && budget !== undefined)
      this.omit(
        candidate,
        'refused',
        budget.onSlowInput(refusal.hook, candidate.tx.payload, refusal.limitMs).reason,
      )
    else this.omit(candidate, refusal?.retry === false ? 'refused' : 'deferred', inCompany.reason)
  }

  /** Why the draft could not close as it stands. */
  private probe(limitMs: number): Refusal | undefined {
    this.probesLeft--
    const checkpoint = this.draft.checkpoint()
    const refusal = this.runner.close(this.draft, limitMs)
    this.draft.restore(checkpoint)
    return refusal
  }

  private savepoint(): () => void {
    const checkpoint = this.draft.checkpoint()
    const omittedCount = this.omitted.length
    return () => {
      this.draft.restore(checkpoint)
      this.included.length = checkpoint.txCount
      this.omitted.length = omittedCount
    }
  }

  private omit({ id }: IdentifiedTx, kind: Omission['kind'], reason: string): void {
    this.omitted.push({ id, kind, reason })
  }
}
