import type { BlockInfo, ExecutedBlock, StateView } from '@flexbft/app'
import {
  type BuildRequest,
  type Hash,
  type Header,
  type HeldBlock,
  idOf,
  leadsToTail,
  nextBlockTimeMs,
  nextHeader,
  nextTailTimeMs,
} from '@flexbft/core'
import { type BlockContents, TAIL_CONTENTS } from '../blocks/hold.js'
import type { States } from '../blocks/states.js'
import type { Changes } from '../epochs/changes.js'
import type { TxPool } from '../mempool/tx-pool.js'
import type { Uses } from '../services.js'
import { BlockBudget } from './block-budget.js'

/** How often, and for what share of the timeout, the place of refused transactions is given to others. */
const REFILLS_MAX = 32
const REFILL_SHARE_MAX = 0.1

export interface BuiltBlock {
  readonly header: Header
  readonly executed: BlockContents
}

/** Fills the leader's next block from the mempool. It signs nothing and stores nothing. */
export class BlockBuilder {
  private readonly budget: BlockBudget

  constructor(
    private readonly services: Uses<'epoch' | 'execution' | 'runtime' | 'timing'>,
    private readonly states: States,
    private readonly txs: TxPool,
    private readonly changes: Changes,
    /** Called when all that was tried has been turned down, and more is waiting. */
    private readonly tryAgain: () => void,
  ) {
    this.budget = new BlockBudget(services.timing)
  }

  onHead(head: HeldBlock): void {
    this.budget.onCertified(head, this.services.runtime.monotonicMs())
  }

  /** Undefined while the parent's state is not ready, or when the block is not worth proposing. */
  build({ parent, view, evenIfEmpty }: BuildRequest, parentTxIds: readonly Hash[]): BuiltBlock | undefined {
    const { txs, budget } = this
    const { epoch, runtime } = this.services
    const timeMs = nextBlockTimeMs(parent, runtime.wallMs())
    if (leadsToTail(epoch, parent)) {
      if (!evenIfEmpty || timeMs < nextTailTimeMs(parent.header)) return undefined
      return { header: nextHeader(epoch, parent, view, timeMs), executed: TAIL_CONTENTS }
    }
    const state = this.states.toExtend(parent)
    if (state === undefined) return undefined

    const startMs = runtime.monotonicMs()
    const { pendingCount } = txs
    const info = { height: parent.height + 1, timeMs, change: this.changes.next(timeMs) }
    const block = this.fill(state, info, new Set(parentTxIds), startMs)
    if (block.txCount === 0 && !block.closing && !evenIfEmpty) {
      if (txs.hasPending && txs.pendingCount < pendingCount) this.tryAgain()
      return undefined
    }

    const header = nextHeader(epoch, parent, view, timeMs, block)
    const { hash } = idOf(header)
    budget.onBuilt({ hash, txCount: block.txCount, startMs, buildMs: runtime.monotonicMs() - startMs })
    return { header, executed: block }
  }

  /** Anyone can send transactions that will be left out. If those took a block's room, the leader would look idle. */
  private fill(state: StateView, info: BlockInfo, taken: ReadonlySet<Hash>, startMs: number): ExecutedBlock {
    const { txs, budget } = this
    const { execution, runtime, timing } = this.services
    let candidates = txs.select(budget.txs, taken)
    for (let refills = 0; ; refills++) {
      const { block, omitted } = execution.build(state, info, candidates)
      txs.onOmitted(omitted)
      const hasTime =
        refills < REFILLS_MAX && runtime.monotonicMs() - startMs < REFILL_SHARE_MAX * timing.timeoutMs
      if (!hasTime || omitted.length <= block.txCount / 3) return block

      const tried = new Set(candidates)
      const untried = txs
        .select(budget.txs, taken)
        .filter((pooled) => !tried.has(pooled) && pooled.queue !== 'deferred')
      if (untried.length === 0) return block
      const included = new Set(block.txIds)
      candidates = [...candidates.filter(({ id }) => included.has(id)), ...untried]
    }
  }
}
