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
import { ByteCache } from '../byte-cache.js'
import type { BufferedDisk } from '../disk/buffered-disk.js'
import {
  BLOCK_PARTS,
  hashKey,
  type Level,
  levelCodec,
  levelKey,
  partKey,
  storedBlockCodec,
  storedOutcomesCodec,
} from './records.js'

const EMPTY_LEVEL: Level = { canonical: null, hashes: [], bytes: 0 }
const SIGNATURE_BYTES = 200

function sizeOfBlock({ proposal, peaks }: HeldBlock): number {
  const signatures = (proposal?.parentVotes.length ?? 0) + 2 * (proposal?.statuses.length ?? 0)
  return 1200 + 80 * peaks.length + SIGNATURE_BYTES * signatures
}

function sizeOfOutcomes(outcomes: readonly OutcomeText[]): number {
  return outcomes.reduce((sum, outcome) => sum + 8 + 2 * outcome.length, 128)
}

/** The records of blocks, with their caches. It knows nothing of branches, nor of the genesis block. */
export class BlockShelf {
  private readonly levels: ByteCache<Height, Level>
  private readonly blocks: ByteCache<Hash, HeldBlock>
  private readonly voteLists: ByteCache<Hash, readonly Signed[]>
  private readonly outcomeLists: ByteCache<Hash, readonly OutcomeText[]>
  /** Votes come one at a time, so they are encoded only when a batch is made. */
  private readonly unwrittenVotes = new Map<Hash, { block: BlockRef; votes: readonly Signed[] }>()

  constructor(
    private readonly disk: BufferedDisk,
    cacheBytes: number,
  ) {
    this.levels = new ByteCache(cacheBytes / 8, ({ hashes }) => 240 + 80 * hashes.length)
    this.blocks = new ByteCache(cacheBytes / 2, sizeOfBlock)
    this.voteLists = new ByteCache(cacheBytes / 8, (votes) => 128 + SIGNATURE_BYTES * votes.length)
    this.outcomeLists = new ByteCache(cacheBytes / 4, sizeOfOutcomes)
  }

  level(height: Height): Level {
    let level = this.levels.get(height)
    if (level === undefined) {
      level = this.disk.load(levelKey(height), levelCodec) ?? EMPTY_LEVEL
      this.levels.set(height, level)
    }
    return level
  }

  get(ref: BlockRef): HeldBlock | undefined {
    const cached = this.blocks.get(ref.hash)
    if (cached !== undefined) return cached.height === ref.height ? cached : undefined
    if (!this.level(ref.height).hashes.includes(ref.hash)) return undefined

    const { proposal, peaks } = this.disk.loadRequired(partKey(ref, 'h'), storedBlockCodec)
    const { header } = proposal
    const block = { view: header.view, height: ref.height, hash: ref.hash, header, proposal, peaks }
    this.blocks.set(block.hash, block)
    return block
  }

  heightOf(hash: Hash): Height | undefined {
    return this.blocks.get(hash)?.height ?? this.disk.load(hashKey(hash), codec.uint)
  }

  /** This and the next two are for a block that is on the shelf. */
  body(block: BlockRef): Uint8Array {
    return this.disk.require(partKey(block, 'b'))
  }

  outcomes(block: BlockRef): readonly OutcomeText[] {
    let outcomes = this.outcomeLists.get(block.hash)
    if (outcomes === undefined) {
      outcomes = this.disk.loadRequired(partKey(block, 'o'), storedOutcomesCodec)
      this.outcomeLists.set(block.hash, outcomes)
    }
    return outcomes
  }

  votes(block: BlockRef): readonly Signed[] {
    let votes = this.unwrittenVotes.get(block.hash)?.votes ?? this.voteLists.get(block.hash)
    if (votes === undefined) {
      votes = this.disk.load(partKey(block, 'v'), signaturesCodec) ?? []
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

    this.disk.put(partKey(block, 'b'), body)
    this.disk.put(partKey(block, 'h'), stored)
    this.disk.put(partKey(block, 'o'), storedOutcomes)
    this.disk.put(hashKey(hash), encode(codec.uint, height))

    const { canonical, hashes, bytes } = this.level(height)
    const size = stored.length + body.length + storedOutcomes.length
    this.setLevel(height, { canonical, hashes: [...hashes, hash], bytes: bytes + size })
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
    this.setLevel(height, { ...this.level(height), canonical: hash })
  }

  /** To be called before each write. */
  encodeVotes(): void {
    for (const { block, votes } of this.unwrittenVotes.values()) {
      this.disk.put(partKey(block, 'v'), encode(signaturesCodec, votes))
    }
    this.unwrittenVotes.clear()
  }

  /** Deletes every block at a height, and returns their size. */
  remove(height: Height): number {
    const { hashes, bytes } = this.level(height)
    for (const hash of hashes) {
      for (const part of BLOCK_PARTS) this.disk.delete(partKey({ height, hash }, part))
      this.disk.delete(hashKey(hash))
      for (const cache of [this.blocks, this.voteLists, this.outcomeLists, this.unwrittenVotes])
        cache.delete(hash)
    }
    this.disk.delete(levelKey(height))
    this.levels.delete(height)
    return bytes
  }

  private setLevel(height: Height, level: Level): void {
    this.disk.put(levelKey(height), encode(levelCodec, level))
    this.levels.set(height, level)
  }
}
