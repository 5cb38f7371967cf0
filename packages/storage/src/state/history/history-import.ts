import type { StateKey } from '@flexbft/app'
import type { Hash, Height } from '@flexbft/core'
import { corruption } from '../../disk/corruption.js'
import type { DatedBlock, ImportCursor, StateImport } from '../engine.js'
import { rootOf, updateTrie } from '../trie/trie.js'
import type { Subtree } from '../trie/trie-nodes.js'
import type { History } from './history.js'

/**
 * Fills an empty history from a snapshot. Its cursor is the top of the trie so far, as `{ digest, link }`: those
 * names are part of the data format.
 */
export class HistoryImport implements StateImport {
  constructor(private readonly history: History) {}

  addEntries(cursor: ImportCursor, height: Height, entries: ReadonlyMap<StateKey, Uint8Array>): ImportCursor {
    const { values, nodes } = this.history
    // Entries are only added, so each new node takes the place of the one that it replaces.
    const { top } = updateTrie(nodes, topOf(cursor), entries)
    for (const [key, value] of entries) values.put(key, value, height)
    return top && { digest: top.digest, link: nodes.save(top.ref, '', height) }
  }

  root(cursor: ImportCursor): Hash {
    return rootOf(topOf(cursor))
  }

  addTxs({ height, timeMs }: DatedBlock, txIds: readonly Hash[], lowestHeight: Height): void {
    const { txs } = this.history
    txs.startAt(lowestHeight)
    txs.append(height, timeMs, txIds)
    txs.saveMeta()
  }

  finish(cursor: ImportCursor, { height, hash, timeMs }: DatedBlock): Promise<void> {
    const top = topOf(cursor)
    this.history.startAt({ height, hash, timeMs, root: rootOf(top), top })
    return this.history.write()
  }
}

function topOf(cursor: ImportCursor): Subtree | undefined {
  if (cursor === undefined) return undefined

  const { digest, link: ref }: Record<string, unknown> = Object(cursor)
  if (typeof digest === 'string' && (typeof ref === 'string' || typeof ref === 'number'))
    return { digest, ref }
  throw corruption('state', "the snapshot's progress names no trie")
}
