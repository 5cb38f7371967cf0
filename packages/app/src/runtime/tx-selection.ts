import { BLOCK_FULL, type BlockDraft } from './block-draft.js'
import { AppError, type IdentifiedTx, type Omission } from './execution.js'
import type { Refusal } from './refusal.js'

/** Second tries of transactions that said "not yet": this many, and `RETRIES_PER_TX` for each candidate. */
const RETRIES_BASE = 1024
const RETRIES_PER_TX = 2
/** How many part-blocks the app is shown in the search for transactions that make a whole block fail. */
const PROBES_MAX = 256

/** Chooses the candidates that make a valid block, with bounded work. */
export class TxSelection {
  readonly draft: BlockDraft
  readonly included: IdentifiedTx[] = []
  readonly omitted: Omission[] = []
  private retriesLeft = RETRIES_BASE
  private probesLeft = PROBES_MAX

  constructor(private readonly newDraft: () => BlockDraft) {
    this.draft = newDraft()
  }

  /** Leaves `draft` closed. Throws `AppError`. */
  choose(candidates: readonly IdentifiedTx[]): void {
    this.retriesLeft += RETRIES_PER_TX * candidates.length
    const undo = this.savepoint()
    this.fill(candidates)
    if (this.draft.close() === undefined) return

    undo()
    this.throwIfRefused(this.probe())
    this.split(candidates)
    this.throwIfRefused(this.draft.close())
  }

  private throwIfRefused(refusal: Refusal | undefined): void {
    if (refusal === undefined) return
    const { height } = this.draft.block
    throw new AppError(`the app fails at height ${height} through no transaction's fault: ${refusal.reason}`)
  }

  /** Appends what the app accepts. Those that must wait are tried again while others succeed. */
  private fill(candidates: readonly IdentifiedTx[]): void {
    let isFull = false
    for (let round = candidates; round.length > 0; ) {
      const waiting: [IdentifiedTx, Refusal][] = []
      let waitingAtLastSuccess = 0

      for (const candidate of round) {
        const refusal: Refusal | undefined = isFull ? BLOCK_FULL : this.draft.append(candidate.tx.payload)
        if (refusal === undefined) {
          this.included.push(candidate)
          waitingAtLastSuccess = waiting.length
        } else if (refusal.retry) {
          waiting.push([candidate, refusal])
          isFull = refusal === BLOCK_FULL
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
    if (first === undefined) return
    if (this.probesLeft <= 0) {
      for (const candidate of group) this.omit(candidate, 'deferred', 'the block was closed before its turn')
      return
    }

    const undo = this.savepoint()
    this.fill(group)
    const refusal = this.probe()
    if (refusal === undefined) return

    undo()
    if (group.length > 1) this.split(group)
    else this.omit(first, this.failsAlone(first) ? 'refused' : 'deferred', refusal.reason)
  }

  /** One that fails only in company, as under a cap on a block's size, belongs in a later block. */
  private failsAlone({ tx }: IdentifiedTx): boolean {
    const alone = this.newDraft()
    return alone.append(tx.payload) === undefined && alone.close()?.retry === false
  }

  /** Why the draft could not close as it stands. */
  private probe(): Refusal | undefined {
    this.probesLeft--
    const checkpoint = this.draft.checkpoint()
    const refusal = this.draft.close()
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
