import { ancestorAt, type BlockRef, extendsBlock, type Hash, type Rule } from '@flexbft/core'
import type { EngineApi } from '@flexbft/engine'
import { prunedBlock } from './block-contents.js'

export interface Inclusion {
  readonly block: BlockRef
  readonly index: number
}

/** Within the genesis's `txWindow`, or through every block that the node holds. */
type Search = 'findTx' | 'findHeldTx'

/** Where a transaction is: on the canonical chain, or under a `final` commit that the chain has forked from. */
export function locateTx(
  engine: EngineApi,
  rule: Rule,
  id: Hash,
  search: Search = 'findTx',
): Inclusion | undefined {
  const { head } = engine.blocks
  const tip = rule.kind === 'final' ? engine.committed(rule) : head
  const forked = tip !== head && !extendsBlock(engine.blocks, head, tip)
  return (forked ? locateUnder(engine, tip, id, search) : undefined) ?? locateUnder(engine, head, id, search)
}

function locateUnder(engine: EngineApi, tip: BlockRef, id: Hash, search: Search): Inclusion | undefined {
  // The search of all held blocks is slow, and pointless for a transaction that the mempool knows.
  const state = engine.stateAt(tip)
  const pooled = engine.poolStatus(id)
  const location = state?.[pooled === undefined ? search : 'findTx'](id)
  if (location === undefined) return undefined

  // Past the window, the same key and payload make a new transaction, and the old inclusion is not its own.
  const expired = location.timeMs + engine.chain.txWindowMs < engine.blocks.head.header.timeMs
  if (expired && pooled !== undefined) return undefined

  const block = ancestorAt(engine.blocks, tip, location.height)
  if (block === undefined) throw prunedBlock(engine.blocks, location.height)
  return { block, index: location.index }
}
