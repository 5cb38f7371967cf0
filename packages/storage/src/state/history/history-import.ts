import type { StateKey } from '@flexbft/app'
import { DecodeError, decode, encode, type Hash, type Height, toHex } from '@flexbft/core'
import { corruption } from '../../disk/corruption.js'
import type { DatedBlock, ImportCursor, StateImport } from '../engine.js'
import { type Commitment, NO_STATE } from '../layout/layout.js'
import type { MerkleLayout } from '../layout/merkle-layout.js'
import { trieVersionCodec } from '../trie/version.js'
import type { History } from './history.js'

/**
 * Fills an empty history from a snapshot. Its cursor is the state so far, as `{ root, trie }`: those names are part of
 * the data format.
 */
export class HistoryImport implements StateImport {
  constructor(
    private readonly history: History,
    private readonly layout: MerkleLayout,
  ) {}

  addEntries(cursor: ImportCursor, entries: ReadonlyMap<StateKey, Uint8Array>): ImportCursor {
    const { root, trie } = this.layout.add(stateAt(cursor), entries)
    return { root, trie: toHex(encode(trieVersionCodec, trie)) }
  }

  root(cursor: ImportCursor): Hash {
    return stateAt(cursor).root
  }

  addTxs({ height, timeMs }: DatedBlock, txIds: readonly Hash[], lowestHeight: Height): void {
    const { txs } = this.history
    txs.startAt(lowestHeight)
    txs.append(height, timeMs, txIds)
    txs.saveMeta()
  }

  finish(cursor: ImportCursor, block: DatedBlock): Promise<void> {
    this.history.startAt(block, stateAt(cursor))
    return this.history.write()
  }
}

function stateAt(cursor: ImportCursor): Commitment {
  if (cursor === undefined) return NO_STATE

  const { root, trie }: Record<string, unknown> = Object(cursor)
  try {
    if (typeof root === 'string' && typeof trie === 'string')
      return { root, trie: decode(trieVersionCodec, Buffer.from(trie, 'hex')) }
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error
  }
  throw corruption('state', "the snapshot's progress names no trie")
}
