import {
  type BlockRef,
  codec,
  encode,
  type Hash,
  type Height,
  type HeldBlock,
  idOf,
  type OutcomeText,
  type Proposal,
  type Signed,
  signaturesCodec,
} from '@flexbft/core'
import type { LRUCache } from 'lru-cache'
import { byteCache } from '../byte-cache.js'
import type { BufferedDisk } from '../disk/buffered-disk.js'
import {
  BLOCK_RECORD_KINDS,
  blockRecordKey,
  type HeightIndex,
  hashKey,
  heightIndexCodec,
  heightKey,
  storedBlockCodec,
  storedOutcomesCodec,
} from './schema.js'

const EMPTY_HEIGHT: HeightIndex = { canonical: null, hashes: [], bytes: 0 }
/** About what one decoded signature takes in memory. */
const SIGNATURE_HEAP_BYTES = 200

function sizeOfBlock({ proposal, peaks }: HeldBlock): number {
  const signatures = (proposal?.parentVotes.length ?? 0) + 2 * (proposal?.statuses.length ?? 0)
  return 1200 + 80 * peaks.length + SIGNATURE_HEAP_BYTES * signatures
}

function sizeOfOutcomes(outcomes: readonly OutcomeText[]): number {
  return outcomes.reduce((sum, outcome) => sum + 8 + 2 * outcome.length, 128)
}

/** The records of blocks, with their caches. It knows nothing of branches, nor of the genesis block. */
export class BlockRecords {
  private readonly heightIndexes: LRUCache<Height, HeightIndex>
  private readonly blocks: LRUCache<Hash, HeldBlock>
  private readonly voteLists: LRUCache<Hash, readonly Signed[]>
  private readonly outcomeLists: LRUCache<Hash, readonly OutcomeText[]>
  /** Votes come one at a time, so they are encoded only when a batch is made. */
  private readonly unwrittenVotes = new Map<Hash, { block: BlockRef; votes: readonly Signed[] }>()

  constructor(
    private readonly disk: BufferedDisk,
    cacheBytes: number,
  ) {
    this.heightIndexes = byteCache(cacheBytes / 8, ({ hashes }) => 240 + 80 * hashes.length)
    this.blocks = byteCache(cacheBytes / 2, sizeOfBlock)
    this.voteLists = byteCache(cacheBytes / 8, (votes) => 128 + SIGNATURE_HEAP_BYTES * votes.length)
    this.outcomeLists = byteCache(cacheBytes / 4, sizeOfOutcomes)
  }

  heightIndex(height: Height): HeightIndex {
    let heightIndex = this.heightIndexes.get(height)
    if (heightIndex === undefined) {
      heightIndex = this.disk.load(heightKey(height), heightIndexCodec) ?? EMPTY_HEIGHT
      this.heightIndexes.set(height, heightIndex)
    }
    return heightIndex
  }

  get(ref: BlockRef): HeldBlock | undefined {
    const cached = this.blocks.get(ref.hash)
    if (cached !== undefined) return cached.height === ref.height ? cached : undefined
    if (!this.heightIndex(ref.height).hashes.includes(ref.hash)) return undefined

    const { proposal, peaks } = this.disk.loadRequired(blockRecordKey(ref, 'h'), storedBlockCodec)
    const { header } = proposal
    const block = { view: header.view, height: ref.height, hash: ref.hash, header, proposal, peaks }
    this.blocks.set(block.hash, block)
    return block
  }

  heightOf(hash: Hash): Height | undefined {
    return this.blocks.get(hash)?.height ?? this.disk.load(hashKey(hash), codec.uint)
  }

  /** This and the next two are for a block that is held. */
  body(block: BlockRef): Uint8Array {
    return this.disk.require(blockRecordKey(block, 'b'))
  }

  outcomes(block: BlockRef): readonly OutcomeText[] {
    let outcomes = this.outcomeLists.get(block.hash)
    if (outcomes === undefined) {
      outcomes = this.disk.loadRequired(blockRecordKey(block, 'o'), storedOutcomesCodec)
      this.outcomeLists.set(block.hash, outcomes)
    }
    return outcomes
  }

  votes(block: BlockRef): readonly Signed[] {
    let votes = this.unwrittenVotes.get(block.hash)?.votes ?? this.voteLists.get(block.hash)
    if (votes === undefined) {
      votes = this.disk.load(blockRecordKey(block, 'v'), signaturesCodec) ?? []
      this.voteLists.set(block.hash, votes)
    }
    return votes
  }

  put(
    proposal: Proposal,
    peaks: readonly Hash[],
    body: Uint8Array,
    outcomes: readonly OutcomeText[],
  ): HeldBlock {
    const { view, height, hash } = idOf(proposal.header)
    const block = { view, height, hash, header: proposal.header, proposal, peaks }
    const stored = encode(storedBlockCodec, { proposal, peaks })
    const storedOutcomes = encode(storedOutcomesCodec, outcomes)

    this.disk.put(blockRecordKey(block, 'b'), body)
    this.disk.put(blockRecordKey(block, 'h'), stored)
    this.disk.put(blockRecordKey(block, 'o'), storedOutcomes)
    this.disk.put(hashKey(hash), encode(codec.uint, height))

    const { canonical, hashes, bytes } = this.heightIndex(height)
    const size = stored.length + body.length + storedOutcomes.length
    this.setHeightIndex(height, { canonical, hashes: [...hashes, hash], bytes: bytes + size })
    this.blocks.set(hash, block)
    this.voteLists.set(hash, [])
    this.outcomeLists.set(hash, outcomes)
    return block
  }

  setVotes(block: BlockRef, votes: readonly Signed[]): void {
    this.unwrittenVotes.set(block.hash, { block, votes })
    this.voteLists.set(block.hash, votes)
  }

  setCanonical({ height, hash }: BlockRef): void {
    this.setHeightIndex(height, { ...this.heightIndex(height), canonical: hash })
  }

  /** To be called before each write. */
  encodeVotes(): void {
    for (const { block, votes } of this.unwrittenVotes.values()) {
      this.disk.put(blockRecordKey(block, 'v'), encode(signaturesCodec, votes))
    }
    this.unwrittenVotes.clear()
  }

  /** Deletes every block at a height, and returns their size. */
  remove(height: Height): number {
    const { hashes, bytes } = this.heightIndex(height)
    for (const hash of hashes) {
      for (const kind of BLOCK_RECORD_KINDS) this.disk.delete(blockRecordKey({ height, hash }, kind))
      this.disk.delete(hashKey(hash))
      for (const cache of [this.blocks, this.voteLists, this.outcomeLists, this.unwrittenVotes])
        cache.delete(hash)
    }
    this.disk.delete(heightKey(height))
    this.heightIndexes.delete(height)
    return bytes
  }

  private setHeightIndex(height: Height, heightIndex: HeightIndex): void {
    this.disk.put(heightKey(height), encode(heightIndexCodec, heightIndex))
    this.heightIndexes.set(height, heightIndex)
  }
}
