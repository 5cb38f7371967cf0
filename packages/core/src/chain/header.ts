import * as c from '../encoding/codec.js'
import { type Hash, HashTag, taggedHash } from '../encoding/hash.js'
import type { Height, View } from './units.js'

/** Version 1 is for the blocks of a chain that has never changed epoch. Software that knows no other stops at version 2. */
export interface Header extends Partial<EpochFields> {
  readonly version: 1 | 2
  /** The number of the epoch whose validators sign this block. */
  readonly epoch: number
  readonly view: View
  readonly height: Height
  readonly parentView: View
  readonly parentHash: Hash
  /** Unix time; greater than the parent's. */
  readonly timeMs: number
  readonly validatorsHash: Hash
  readonly txCount: number
  /** SHA-256 of the encoded body, so that a body can be told from a forgery without executing it. */
  readonly bodyHash: Hash
  /** The Merkle root of the receipts: each transaction's id and outcome, then the block's own. */
  readonly receiptsRoot: Hash
  /** The state after this block. */
  readonly stateRoot: Hash
  /** The Merkle root of the hashes of the blocks from height 0 to the parent. */
  readonly ancestorsRoot: Hash
}

/** What version 2 adds. */
export interface EpochFields {
  readonly epochId: Hash
  /** Set in a closing block: the last of its epoch that is part of the chain. */
  readonly closing: { readonly by: 'app' | 'change'; readonly handoverHash: Hash } | null
  /** Set in a tail block, which is not part of the chain and only gathers votes for this closing block. */
  readonly tailOf: BlockRef | null
}

/** Enough to find a block. */
export interface BlockRef {
  readonly height: Height
  readonly hash: Hash
}

/** What a vote names. */
export interface BlockId extends BlockRef {
  readonly view: View
}

export type Rank = Pick<BlockId, 'view' | 'height'>

export const blockRefCodec: c.Codec<BlockRef> = c.struct<BlockRef>({ height: c.uint, hash: c.hash })

const commonFields = c.struct<Omit<Header, keyof EpochFields>>({
  version: c.version('a header', 1, 2),
  epoch: c.uint,
  view: c.uint,
  height: c.uint,
  parentView: c.uint,
  parentHash: c.hash,
  timeMs: c.uint,
  validatorsHash: c.hash,
  txCount: c.uint,
  bodyHash: c.hash,
  receiptsRoot: c.hash,
  stateRoot: c.hash,
  ancestorsRoot: c.hash,
})

const epochFields = c.struct<EpochFields>({
  epochId: c.hash,
  closing: c.nullable(c.struct({ by: c.oneOf(['app', 'change']), handoverHash: c.hash })),
  tailOf: c.nullable(blockRefCodec),
})

export const headerCodec: c.Codec<Header> = {
  write(writer, header) {
    commonFields.write(writer, header)
    const { epochId, closing, tailOf } = header
    // A field that the hash did not cover could be made up by whoever passes the header on.
    if (header.version === 1 && epochId === undefined && closing === undefined && tailOf === undefined) return
    if (header.version === 1 || epochId === undefined || closing === undefined || tailOf === undefined)
      throw new RangeError(`a header of version ${header.version} has the fields of another version`)
    epochFields.write(writer, { epochId, closing, tailOf })
  },
  read(reader) {
    const header = commonFields.read(reader)
    return header.version === 1 ? header : { ...header, ...epochFields.read(reader) }
  },
}

export const blockIdCodec: c.Codec<BlockId> = c.struct<BlockId>({
  view: c.uint,
  height: c.uint,
  hash: c.hash,
})

export function hashHeader(header: Header): Hash {
  return taggedHash(HashTag.header, c.encode(headerCodec, header))
}

const knownIds = new WeakMap<Header, BlockId>()

/** Remembers its answer for each header object, which must never be changed afterwards. */
export function idOf(header: Header): BlockId {
  let id = knownIds.get(header)
  if (id === undefined) {
    id = { view: header.view, height: header.height, hash: hashHeader(header) }
    knownIds.set(header, id)
  }
  return id
}

export function parentOf(header: Header): BlockId {
  return { view: header.parentView, height: header.height - 1, hash: header.parentHash }
}

/** The closing block that this one is, or is a tail block of. */
export function closingOf(header: Header): BlockRef | undefined {
  return header.closing ? { height: header.height, hash: idOf(header).hash } : (header.tailOf ?? undefined)
}

/** Whether this is the first block of its view: the only one whose parent is from an earlier view. */
export function opensView(header: Header): boolean {
  return header.parentView < header.view
}

/** Certified blocks rank by view, then by height. Positive when `a` ranks higher. */
export function compareRank(a: Rank, b: Rank): number {
  return a.view - b.view || a.height - b.height
}

/** As `compareRank`, across epochs: a later one's blocks rank above all of an earlier one's. */
export function compareHeaders(a: Header, b: Header): number {
  return a.epoch - b.epoch || compareRank(a, b)
}

export function sameBlock(a: BlockId, b: BlockId): boolean {
  return a.hash === b.hash && compareRank(a, b) === 0
}
