import {
  type BlockRef,
  bodyCodec,
  decode,
  type Hash,
  merkleLevels,
  merklePath,
  type OutcomeText,
  receiptLeaves,
  type Tx,
  txId,
} from '@flexbft/core'
import type { EngineApi } from '@flexbft/engine'
import { LRUCache } from 'lru-cache'
import { ApiError } from './http/errors.js'

const IDS_KEPT_MAX = 65_536
const BYTES_KEPT_MAX = 8 * 1024 * 1024
/** About what a decoded transaction and its two hashes in the receipts tree take, beside the payload. */
const TX_WEIGHT_BYTES = 400

interface DecodedBody {
  readonly txs: readonly Tx[]
  receipts?: (readonly Hash[])[]
}

/** Reads what blocks hold, and remembers what took hashing or decoding, since callers ask for the same blocks. */
export class BlockContents {
  private readonly ids = new LRUCache<Hash, readonly Hash[]>({ maxSize: IDS_KEPT_MAX })
  private readonly decoded = new LRUCache<Hash, DecodedBody>({ maxSize: BYTES_KEPT_MAX })

  constructor(private readonly blocks: EngineApi['blocks']) {}

  noteIds(block: BlockRef, txIds: readonly Hash[]): readonly Hash[] {
    this.ids.set(block.hash, txIds, { size: txIds.length + 8 })
    return txIds
  }

  txIds(block: BlockRef): readonly Hash[] {
    return this.ids.get(block.hash) ?? this.noteIds(block, this.txs(block).map(txId))
  }

  txs(block: BlockRef): readonly Tx[] {
    return block.height === 0 ? [] : this.decodeBody(block).txs
  }

  outcomes(block: BlockRef): readonly OutcomeText[] {
    const outcomes = block.height === 0 ? [] : this.blocks.outcomes(block)
    if (outcomes === undefined) throw prunedBlock(this.blocks, block.height)
    return outcomes
  }

  receiptPath(block: BlockRef, index: number): Hash[] {
    const decoded = this.decodeBody(block)
    decoded.receipts ??= merkleLevels(receiptLeaves(this.txIds(block), this.outcomes(block)))
    return merklePath(decoded.receipts, index)
  }

  private decodeBody(block: BlockRef): DecodedBody {
    const known = this.decoded.get(block.hash)
    if (known !== undefined) return known

    const body = this.blocks.body(block)
    if (body === undefined) throw prunedBlock(this.blocks, block.height)
    const { txs } = decode(bodyCodec, body)
    const decoded: DecodedBody = { txs }
    this.decoded.set(block.hash, decoded, { size: body.length + (txs.length + 1) * TX_WEIGHT_BYTES })
    return decoded
  }
}

export function prunedBlock(blocks: EngineApi['blocks'], height: number): ApiError {
  const message = `block ${height} has been pruned, and this node keeps those from ${blocks.baseHeight}`
  return new ApiError('pruned', `${message}; ask an archive node`)
}
