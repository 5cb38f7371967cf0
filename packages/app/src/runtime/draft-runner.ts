import type { BlockDraft } from './block-draft.js'
import { BLOCK_FULL } from './block-draft.js'
import type { Budget } from './budget.js'
import type { IdentifiedTx } from './execution.js'
import type { Hooks } from './hooks.js'
import { Refusal } from './refusal.js'
import { OVERRAN } from './time-limit.js'

/** A block's closing hooks have run out of time. */
export class Overrun extends Refusal {
  constructor(
    readonly hook: Hooks['latest'],
    readonly limitMs: number,
  ) {
    super(`${hook} ran out of time`)
  }
}

/** How a leader runs the steps of a block that it is choosing: under a budget, or with none. */
export class DraftRunner {
  constructor(
    private readonly hooks: Hooks,
    private readonly budget: Budget | undefined,
  ) {}

  /** The verdict on each candidate, as far as there is time. Once the block is full the rest are not executed. */
  append(draft: BlockDraft, candidates: readonly IdentifiedTx[], untilMs: number): (Refusal | undefined)[] {
    let isFull = false
    const call = ({ tx }: IdentifiedTx): Refusal | undefined => {
      const refusal = isFull ? BLOCK_FULL : draft.append(tx.payload)
      isFull = refusal === BLOCK_FULL
      return refusal
    }
    if (this.budget === undefined) return candidates.map(call)

    const savepoint = (): (() => void) => {
      const checkpoint = draft.checkpoint()
      return () => draft.recover(checkpoint)
    }
    return this.budget.each(candidates, {
      hook: 'execute',
      inputOf: ({ tx }) => tx.payload,
      call,
      savepoint,
      untilMs,
    })
  }

  close(draft: BlockDraft, limitMs: number): Refusal | undefined {
    const { budget, hooks } = this
    if (budget === undefined || !(hooks.has('checkBlock') || hooks.has('endBlock'))) return draft.close()

    const checkpoint = draft.checkpoint()
    const refusal = budget.run(limitMs, () => draft.close())
    if (refusal !== OVERRAN) return refusal
    draft.recover(checkpoint)
    return new Overrun(hooks.latest, limitMs)
  }
}
