import type { ExecutedBlock } from '@flexbft/app'
import { idOf, nextBlockTimeMs, nextHeader, type Proposal } from '@flexbft/core'
import type { Driver } from '../driver.js'
import type { Shared } from '../parts.js'
import type { TxPool } from '../txs/tx-pool.js'
import type { BlockBudget } from './block-budget.js'
import type { States } from './states.js'

/** Builds a block if the validator wants one now, and has it signed. The caller holds it and flushes the driver. */
export function propose(
  shared: Shared,
  driver: Driver,
  states: States,
  txs: TxPool,
  budget: BlockBudget,
): { proposal: Proposal; block: ExecutedBlock } | undefined {
  const { chain, execution, runtime } = shared
  const { build } = driver.step({ type: 'poll' })
  const state = build && states.toExtend(build.parent)
  if (build === undefined || state === undefined) return undefined

  const { parent, view, evenIfEmpty } = build
  const startMs = runtime.monotonicMs()
  budget.onCertified(parent, startMs)
  const timeMs = nextBlockTimeMs(parent, runtime.wallMs())
  const { block, omitted } = execution.build(
    state,
    { height: parent.height + 1, timeMs },
    txs.select(budget.txs),
  )
  txs.onOmitted(omitted)
  if (block.txCount === 0 && !evenIfEmpty) return undefined

  const { send } = driver.step({ type: 'built', header: nextHeader(chain, parent, view, timeMs, block) })
  const signed = send.find((message) => message.type === 'proposal')
  if (signed === undefined) return undefined
  budget.onBuilt(idOf(signed.proposal.header).hash, block.txCount, startMs)
  return { proposal: signed.proposal, block }
}
