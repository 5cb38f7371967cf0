import { ancestorAt, type BlockRef, extendsBlock, type Hash, type Rule } from '@flexbft/core'
import type { EngineApi } from '@flexbft/engine'
import { prunedBlock } from './contents.js'

export interface Inclusion {
  readonly block: BlockRef
  readonly index: number
}

/** Within the genesis's `txWindow`, or through every block that the node holds. */
type Search = 'findTx' | 'findHeldTx'

/** Where a transaction is: on the canonical chain, or under a `final` commit that the chain has forked from. */
export function locate(
  ledger: EngineApi,
  rule: Rule,
  id: Hash,
  search: Search = 'findTx',
): Inclusion | undefined {
  const { head } = ledger.blocks
  const tip = rule.kind === 'final' ? ledger.committed(rule) : head
  const forked = tip !== head && !extendsBlock(ledger.blocks, head, tip)
  return (forked ? locateUnder(ledger, tip, id, search) : undefined) ?? locateUnder(ledger, head, id, search)
}

function locateUnder(ledger: EngineApi, tip: BlockRef, id: Hash, search: Search): Inclusion | undefined {
  // The search of all held blocks is slow, and pointless for a transaction that the mempool knows.
  const state = ledger.stateAt(tip)
  const pooled = ledger.poolStatus(id)
  const location = state?.[pooled === undefined ? search : 'findTx'](id)
  if (location === undefined) return undefined

  // Past the window, the same key and payload make a new transaction, and the old inclusion is not its own.
  const lapsed = location.timeMs + ledger.chain.txWindowMs < ledger.blocks.head.header.timeMs
  if (lapsed && pooled !== undefined) return undefined

  const block = ancestorAt(ledger.blocks, tip, location.height)
  if (block === undefined) throw prunedBlock(ledger.blocks, location.height)
  return { block, index: location.index }
}
