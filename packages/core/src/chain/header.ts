import * as c from '../encoding/codec.js'
import { type Hash, HashTag, taggedHash } from '../encoding/hash.js'
import type { Height, View } from './units.js'

export const HEADER_VERSION = 1

export interface Header {
  readonly version: typeof HEADER_VERSION
  /** Which validator set signs this block; always 0 for now. */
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

export const headerCodec: c.Codec<Header> = c.struct<Header>({
  version: c.version('a header', HEADER_VERSION),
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

export const blockRefCodec: c.Codec<BlockRef> = c.struct<BlockRef>({ height: c.uint, hash: c.hash })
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

/** Whether this is the first block of its view: the only one whose parent is from an earlier view. */
export function opensView(header: Header): boolean {
  return header.parentView < header.view
}

/** Certified blocks rank by view, then by height. Positive when `a` ranks higher. */
export function compareRank(a: Rank, b: Rank): number {
  return a.view - b.view || a.height - b.height
}

export function sameBlock(a: BlockId, b: BlockId): boolean {
  return a.hash === b.hash && compareRank(a, b) === 0
}
