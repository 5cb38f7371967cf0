import { required } from '@flexbft/core'
import type { CheckJob } from './check-job.js'
import type { Refusal } from './refusal.js'

/** Checks a block's payloads in order, sharing the work with other threads if there is a job. */
export class BlockChecks {
  private turn = 0
  /** Every payload below this has been taken by some thread. */
  private untaken = 0
  private refused: { readonly index: number; readonly refusal: Refusal } | undefined

  constructor(
    private readonly payloads: readonly Uint8Array[],
    private readonly check: (payload: Uint8Array) => Refusal | undefined,
    private readonly job: CheckJob | undefined,
  ) {}

  /** The verdict on the next payload. While another thread has that one, this thread checks later ones, and at last that one too. */
  next(): Refusal | undefined {
    const { job } = this
    const index = this.turn++
    if (job === undefined) return this.checkAt(index)

    while (!job.hasPassed(index) && this.refused === undefined && this.untaken < job.count) {
      const other = this.untaken++
      if (!job.take(other)) continue
      const refusal = this.checkAt(other)
      if (refusal === undefined) job.pass(other)
      else this.refused = { index: other, refusal }
    }
    if (job.hasPassed(index)) return undefined
    return this.refused?.index === index ? this.refused.refusal : this.checkAt(index)
  }

  private checkAt(index: number): Refusal | undefined {
    return this.check(required(this.payloads[index], "a block's payload"))
  }
}
