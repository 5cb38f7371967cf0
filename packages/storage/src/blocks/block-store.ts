import type { ExecutedBlock } from '@flexbft/app'
import {
  type BlockRef,
  type BlockWithPeaks,
  type Chain,
  codec,
  encode,
  type Hash,
  type Height,
  type HeldBlock,
  idOf,
  type OutcomeText,
  type Proposal,
  parentOf,
  peaksAfter,
  type Signed,
} from '@flexbft/core'
import type { BufferedDisk } from '../disk/buffered-disk.js'
import { corruption } from '../disk/corruption.js'
import type { StoreOptions } from '../options.js'
import type { BlockStore } from '../store.js'
import { BlockRecords } from './block-records.js'
import {
  CHAIN_BOUNDS_KEY,
  chainBoundsCodec,
  prunedBlockCodec,
  prunedBlockKey,
  TRUSTED_KEY,
} from './schema.js'

/** The tree of blocks: which are canonical, and how the others branch off. */
export class DiskBlockStore implements BlockStore {
  readonly records: BlockRecords
  head: HeldBlock
  baseHeight: Height
  trustedHeight: Height
  private pinned: readonly BlockWithPeaks[]
  private readonly genesis: HeldBlock

  constructor(
    private readonly disk: BufferedDisk,
    chain: Chain,
    private readonly options: StoreOptions,
  ) {
    this.records = new BlockRecords(disk, options.blockCacheBytes)
    this.genesis = { ...chain.genesisBlock, header: chain.genesisHeader, proposal: null, peaks: [] }

    const bounds = disk.load(CHAIN_BOUNDS_KEY, chainBoundsCodec) ?? {
      head: this.genesis,
      baseHeight: 1,
      pinned: [],
    }
    this.baseHeight = bounds.baseHeight
    this.trustedHeight = disk.load(TRUSTED_KEY, codec.uint) ?? 0
    this.pinned = bounds.pinned
    this.head = this.get(bounds.head) ?? missing(bounds.head.height)
  }

  get(block: BlockRef): HeldBlock | undefined {
    if (block.height === 0) return block.hash === this.genesis.hash ? this.genesis : undefined
    return block.height < this.baseHeight ? undefined : this.records.get(block)
  }

  canonical(height: Height): HeldBlock | undefined {
    if (height === 0) return this.genesis
    if (!Number.isInteger(height) || height < this.baseHeight || height > this.head.height) return undefined
    return this.get({ height, hash: this.canonicalHash(height) ?? missing(height) }) ?? missing(height)
  }

  atHeight(height: Height): HeldBlock[] {
    if (height === 0) return [this.genesis]
    return this.records.heightIndex(height).hashes.flatMap((hash) => this.get({ height, hash }) ?? [])
  }

  findByHash(hash: Hash): HeldBlock | undefined {
    const height = hash === this.genesis.hash ? 0 : this.records.heightOf(hash)
    return height === undefined ? undefined : this.get({ height, hash })
  }

  hashAt(tip: BlockRef, height: Height): Hash | undefined {
    if (height > tip.height || height < 0) return undefined

    let at = tip
    while (this.canonicalHash(at.height) !== at.hash) {
      const block = this.get(at)
      if (block === undefined) return undefined
      if (at.height === height) return at.hash
      if (at.height === height + 1) return block.header.parentHash
      at = parentOf(block.header)
    }
    return this.canonicalHash(height)
  }

  commonAncestor(a: BlockRef, b: BlockRef): HeldBlock | undefined {
    let [low, high] = [this.get(a), this.get(b)]
    while (low !== undefined && high !== undefined && low.hash !== high.hash) {
      if (low.height > high.height) [low, high] = [high, low]
      const canJump = high.height > low.height && this.canonicalHash(high.height) === high.hash
      high = canJump ? this.canonical(low.height) : this.get(parentOf(high.header))
    }
    return high === undefined ? undefined : low
  }

  body(block: BlockRef): Uint8Array | undefined {
    return this.hasRecords(block) ? this.records.body(block) : undefined
  }

  outcomes(block: BlockRef): readonly OutcomeText[] | undefined {
    return this.hasRecords(block) ? this.records.outcomes(block) : undefined
  }

  votes(block: BlockRef): readonly Signed[] {
    return this.hasRecords(block) ? this.records.votes(block) : []
  }

  add(proposal: Proposal, { body, outcomes }: Pick<ExecutedBlock, 'body' | 'outcomes'>): HeldBlock {
    const held = this.get(idOf(proposal.header))
    if (held !== undefined) return held

    const { height } = proposal.header
    const parent = this.get(parentOf(proposal.header))
    if (parent === undefined || height < this.baseHeight) {
      throw new RangeError(`the parent of block ${height} is not held`)
    }
    return this.records.put(proposal, peaksAfter(parent), body, outcomes)
  }

  addVotes(block: BlockRef, votes: readonly Signed[]): boolean {
    if (!this.hasRecords(block)) return false
    const known = this.records.votes(block)
    // Most votes come again and again, in certificates and reports.
    if (votes.every(({ signer }) => known.some((vote) => vote.signer === signer))) return false

    const merged = new Map(known.map((vote) => [vote.signer, vote]))
    for (const { signer, signature } of votes) {
      if (!merged.has(signer)) merged.set(signer, { signer, signature })
    }

    this.records.setVotes(
      block,
      [...merged.values()].sort((a, b) => a.signer - b.signer),
    )
    return true
  }

  setHead(ref: BlockRef): void {
    const head = this.get(ref)
    if (head === undefined) throw new RangeError(`block ${ref.height} ${ref.hash} is not held`)

    const joining: BlockRef[] = []
    for (let at = ref; this.canonicalHash(at.height) !== at.hash; ) {
      const block = this.get(at)
      if (block === undefined)
        throw new RangeError(`the fork of block ${ref.height} begins below the pruned ones`)
      joining.push(at)
      at = parentOf(block.header)
    }
    for (const block of joining) this.records.setCanonical(block)
    this.head = head
    this.saveBounds()
  }

  /**
   * Deletes the blocks below `baseHeight` on every fork, and returns their size. The canonical hashes at
   * `pinnedHeights` stay known.
   */
  prune(baseHeight: Height, pinnedHeights: readonly Height[]): number {
    let bytes = 0
    const pinned = this.pinned.filter(({ height }) => pinnedHeights.includes(height))
    for (let height = this.baseHeight; height < baseHeight; height++) {
      const { hash, peaks } = this.canonical(height) ?? missing(height)
      if (pinnedHeights.includes(height)) pinned.push({ height, hash, peaks })

      this.disk.put(
        prunedBlockKey(height),
        encode(prunedBlockCodec, { hash, peaks: peaks.slice(0, trailingOnes(height)) }),
      )
      if (height > this.options.prunedAncestryBlocks)
        this.disk.delete(prunedBlockKey(height - this.options.prunedAncestryBlocks))
      bytes += this.records.remove(height)
    }
    this.pinned = pinned
    this.baseHeight = baseHeight
    this.saveBounds()
    return bytes
  }

  /** Makes known the hash of an ancestor of the base. Of the earlier pins, those at `pinnedHeights` stay. */
  pin({ height, hash }: BlockRef, pinnedHeights: readonly Height[]): void {
    const kept = this.pinned.filter(
      (block) => block.height !== height && pinnedHeights.includes(block.height),
    )
    this.pinned = [...kept, { height, hash, peaks: [] }]
    this.saveBounds()
  }

  /** A held block, or a pruned one that the signing record names. */
  withPeaks(ref: BlockRef): BlockWithPeaks | undefined {
    const block = this.get(ref) ?? this.pinned.find(({ hash }) => hash === ref.hash)
    return block && { height: block.height, hash: block.hash, peaks: block.peaks }
  }

  /** A canonical block with at least the peaks that its own leaf merges with. */
  canonicalOrPruned(height: Height): BlockWithPeaks | undefined {
    const block = this.canonical(height) ?? this.disk.load(prunedBlockKey(height), prunedBlockCodec)
    return block && { height, hash: block.hash, peaks: block.peaks }
  }

  /** Makes a stored block both the head and the base. The caller deletes what lies below, pruned blocks' records too. */
  restartAt(block: HeldBlock, pinned: readonly BlockWithPeaks[]): void {
    this.records.setCanonical(block)
    this.head = block
    this.baseHeight = block.height
    this.pinned = pinned
    this.saveBounds()
  }

  setTrustedHeight(height: Height): void {
    this.trustedHeight = height
    this.disk.put(TRUSTED_KEY, encode(codec.uint, height))
  }

  private canonicalHash(height: Height): Hash | undefined {
    if (height >= this.head.height) return height === this.head.height ? this.head.hash : undefined
    if (height === 0) return this.genesis.hash
    if (height >= this.baseHeight) return this.records.heightIndex(height).canonical ?? missing(height)
    if (height === this.baseHeight - 1) return this.canonical(this.baseHeight)?.header.parentHash
    return (
      this.pinned.find((block) => block.height === height) ??
      this.disk.load(prunedBlockKey(height), prunedBlockCodec)
    )?.hash
  }

  private hasRecords(block: BlockRef): boolean {
    return block.height > 0 && this.get(block) !== undefined
  }

  private saveBounds(): void {
    const { head, baseHeight, pinned } = this
    this.disk.put(CHAIN_BOUNDS_KEY, encode(chainBoundsCodec, { head, baseHeight, pinned }))
  }
}

function missing(height: Height): never {
  throw corruption('chain', `block ${height} is missing`)
}

function trailingOnes(height: Height): number {
  let ones = 0
  for (let rest = height; rest % 2 === 1; rest = (rest - 1) / 2) ones++
  return ones
}
