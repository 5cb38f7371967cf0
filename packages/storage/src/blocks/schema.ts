/**
 * The chain database. Blocks sort by height, and what changes with every block sorts right after the
 * newest, so that compaction has no reason to touch old bodies.
 *
 *     a<height>             what proves a pruned block to be an ancestor
 *     b<height>             the hashes held at that height, and which is canonical
 *     b<height><hash><kind> a block's proposal and peaks (h), body (b), outcomes (o) or votes (v)
 *     c/...                 the chain's bounds, the trusted height, the signing record and meta values
 *     d<hash>               a block's height
 */
import {
  type BlockRef,
  type BlockWithPeaks,
  blockRefCodec,
  type Codec,
  codec as c,
  type Hash,
  type Height,
  hashPathCodec,
  type OutcomeText,
  type Proposal,
  proposalCodec,
  type SigningRecord,
  UINT_MAX,
} from '@flexbft/core'
import { numberKey } from '../disk/disk.js'
import { jsonCodec } from '../disk/json-codec.js'

export const CHAIN_BOUNDS_KEY = 'c/ends'
/** Absent until a snapshot is taken. */
export const TRUSTED_KEY = 'c/trusted'
export const SIGNING_RECORD_KEY = 'c/record'

export const metaKey = (name: string): string => `c/meta/${encodeURIComponent(name)}`
export const prunedBlockKey = (height: Height): string => `a${numberKey(height)}`
export const heightKey = (height: Height): string => `b${numberKey(height)}`
export const hashKey = (hash: Hash): string => `d${hash.slice(0, 32)}`

export const BLOCK_RECORD_KINDS = ['h', 'b', 'o', 'v'] as const

export function blockRecordKey(block: BlockRef, kind: (typeof BLOCK_RECORD_KINDS)[number]): string {
  return `b${numberKey(block.height)}${block.hash}${kind}`
}

export interface ChainBounds {
  readonly head: BlockRef
  readonly baseHeight: Height
  /** Canonical blocks below the base that the signing record names. One never held has no peaks. */
  readonly pinned: readonly BlockWithPeaks[]
}

/** What a validator must be able to show a new block to descend from, in order to go on signing. */
export function signedBlocksOf(record: SigningRecord | undefined): BlockRef[] {
  return [record?.lastVote?.block, record?.lastFinalVote?.block, record?.lastProposal].flatMap(
    (block) => block ?? [],
  )
}

export const chainBoundsCodec: Codec<ChainBounds> = c.struct<ChainBounds>({
  head: blockRefCodec,
  baseHeight: c.uint,
  pinned: c.list(c.struct<BlockWithPeaks>({ height: c.uint, hash: c.hash, peaks: hashPathCodec }), 16),
})

/** What is held at one height. `canonical` means nothing above the head. */
export interface HeightIndex {
  readonly canonical: Hash | null
  readonly hashes: readonly Hash[]
  /** The size of all these blocks. */
  readonly bytes: number
}

export const heightIndexCodec: Codec<HeightIndex> = c.struct<HeightIndex>({
  canonical: c.nullable(c.hash),
  hashes: c.list(c.hash, UINT_MAX),
  bytes: c.uint,
})

export interface StoredBlock {
  readonly proposal: Proposal
  readonly peaks: readonly Hash[]
}

export const storedBlockCodec: Codec<StoredBlock> = c.struct<StoredBlock>({
  proposal: proposalCodec,
  peaks: hashPathCodec,
})

/** A pruned block's hash, and those of its peaks that its own leaf merges with. */
export const prunedBlockCodec: Codec<Omit<BlockWithPeaks, 'height'>> = c.struct({
  hash: c.hash,
  peaks: hashPathCodec,
})

export const storedOutcomesCodec: Codec<readonly OutcomeText[]> = jsonCodec()
