import type { ExecutedBlock } from '@flexbft/app'
import { type HeldBlock, idOf, nextBlockTimeMs, nextHeader, type Proposal } from '@flexbft/core'
import type { States } from '../blocks/states.js'
import type { TxPool } from '../mempool/tx-pool.js'
import type { Shared } from '../parts.js'
import { BlockBudget } from './block-budget.js'
import type { Driver } from './driver.js'

export class Proposer {
  private readonly budget: BlockBudget

  constructor(
    private readonly shared: Shared,
    private readonly driver: Driver,
    private readonly states: States,
    private readonly txs: TxPool,
    /** Called when all that was tried has been turned down, and more is waiting. */
    private readonly tryAgain: () => void,
  ) {
    this.budget = new BlockBudget(shared.timing)
  }

  onHead(head: HeldBlock): void {
    this.budget.onCertified(head, this.shared.runtime.monotonicMs())
  }

  /** Builds a block if the validator wants one now, and has it signed. The caller holds it and flushes the driver. */
  propose(): { proposal: Proposal; block: ExecutedBlock } | undefined {
    const { driver, txs, budget } = this
    const { chain, execution, runtime } = this.shared
    const { build } = driver.step({ type: 'poll' })
    const state = build && this.states.toExtend(build.parent)
    if (build === undefined || state === undefined) return undefined

    const { parent, view, evenIfEmpty } = build
    const startMs = runtime.monotonicMs()
    const timeMs = nextBlockTimeMs(parent, runtime.wallMs())
    const { block, omitted } = execution.build(
      state,
      { height: parent.height + 1, timeMs },
      txs.select(budget.txs),
    )
    const { pendingCount } = txs
    txs.onOmitted(omitted)
    if (block.txCount === 0 && !evenIfEmpty) {
      if (txs.hasPending && txs.pendingCount < pendingCount) this.tryAgain()
      return undefined
    }

    const { send } = driver.step({ type: 'built', header: nextHeader(chain, parent, view, timeMs, block) })
    const signed = send.find((message) => message.type === 'proposal')
    if (signed === undefined) return undefined
    const { hash } = idOf(signed.proposal.header)
    budget.onBuilt({ hash, txCount: block.txCount, startMs, buildMs: runtime.monotonicMs() - startMs })
    return { proposal: signed.proposal, block }
  }
}
