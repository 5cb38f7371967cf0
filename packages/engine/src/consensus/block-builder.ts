import type { ExecutedBlock } from '@flexbft/app'
import {
  type BuildRequest,
  type Header,
  type HeldBlock,
  idOf,
  nextBlockTimeMs,
  nextHeader,
} from '@flexbft/core'
import type { States } from '../blocks/states.js'
import type { TxPool } from '../mempool/tx-pool.js'
import type { Uses } from '../services.js'
import { BlockBudget } from './block-budget.js'

export interface BuiltBlock {
  readonly header: Header
  readonly executed: ExecutedBlock
}

/** Fills the leader's next block from the mempool. It signs nothing and stores nothing. */
export class BlockBuilder {
  private readonly budget: BlockBudget

  constructor(
    private readonly services: Uses<'chain' | 'execution' | 'runtime' | 'timing'>,
    private readonly states: States,
    private readonly txs: TxPool,
    /** Called when all that was tried has been turned down, and more is waiting. */
    private readonly tryAgain: () => void,
  ) {
    this.budget = new BlockBudget(services.timing)
  }

  onHead(head: HeldBlock): void {
    this.budget.onCertified(head, this.services.runtime.monotonicMs())
  }

  /** Undefined while the parent's state is not ready, or when the block is not worth proposing. */
  build({ parent, view, evenIfEmpty }: BuildRequest): BuiltBlock | undefined {
    const { txs, budget } = this
    const { chain, execution, runtime } = this.services
    const state = this.states.toExtend(parent)
    if (state === undefined) return undefined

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

    const header = nextHeader(chain, parent, view, timeMs, block)
    const { hash } = idOf(header)
    budget.onBuilt({ hash, txCount: block.txCount, startMs, buildMs: runtime.monotonicMs() - startMs })
    return { header, executed: block }
  }
}
