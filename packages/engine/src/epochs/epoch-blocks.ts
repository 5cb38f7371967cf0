import type { ExecutedBlock } from '@flexbft/app'
import {
  ancestorAt,
  type BlockRef,
  BoundedMap,
  blockRefCodec,
  bySigner,
  closingOf,
  codec,
  type Epoch,
  type Hash,
  type Height,
  type HeldBlock,
  idOf,
  type OutcomeText,
  type Proposal,
  parentOf,
  peaksAfter,
  required,
  type Signed,
} from '@flexbft/core'
import type { BlockStore, Store, TailBlock } from '@flexbft/storage'
import { TAIL_CONTENTS } from '../blocks/hold.js'
import { Saved } from '../saved.js'

const RECENT_TAILS_MAX = 32

/**
 * The block tree as one epoch sees it: the block that it builds on is its genesis, its tail blocks are there, and no
 * other epoch's blocks lie above that genesis. Its head is its own, and may be a tail block. Moving it moves no other.
 */
export class EpochBlocks implements BlockStore {
  head: HeldBlock
  private readonly chain: BlockStore
  private readonly genesis: HeldBlock
  /** The head, while that is a tail block. Once it has been saved at all, blocks are also looked for among the tails. */
  private readonly savedHead: Saved<BlockRef | null>
  private hasTails: boolean
  private readonly recentTails = new BoundedMap<Hash, HeldBlock>(RECENT_TAILS_MAX)

  constructor(
    private readonly store: Pick<Store, 'blocks' | 'epochs' | 'getMeta' | 'setMeta'>,
    private readonly epoch: Epoch,
  ) {
    const { blocks, epochs } = store
    const { genesisBlock, genesisHeader, number } = epoch
    const before = epochs.at(number - 1)
    const peaks = (before && epochs.endOf(before)?.peaks) ?? []
    this.chain = blocks
    this.genesis = { ...genesisBlock, header: genesisHeader, proposal: null, peaks }
    this.savedHead = new Saved(store, `tail-head/${epoch.id}`, codec.nullable(blockRefCodec))

    const saved = this.savedHead.load()
    const closing = this.closing()
    this.hasTails = saved !== undefined || closing !== undefined
    const tip = required(this.get(closing ?? blocks.head), "the epoch's last block")
    const tail = saved ? this.get(saved) : undefined
    this.head = tail?.header.tailOf?.hash === tip.hash ? tail : tip
  }

  /** The last block of the chain in this epoch: the head, or the closing block if the head is a tail block. */
  get chainTip(): HeldBlock {
    return this.inChain(this.head)
  }

  get baseHeight(): Height {
    const base = Math.max(this.chain.baseHeight, this.genesis.height + 1)
    const closing = this.hasTails ? this.closing() : undefined
    return closing === undefined ? base : Math.min(base, closing.height + 1)
  }

  get trustedHeight(): Height {
    return this.chain.trustedHeight
  }

  /** The block itself, or the closing block that a tail block stands for. */
  inChain(block: HeldBlock): HeldBlock {
    const { tailOf } = block.header
    return tailOf && block !== this.genesis ? required(this.get(tailOf), "a tail's closing block") : block
  }

  /** Keeps a closing block beside its tail, where pruning does not reach it. */
  keepClosing(block: HeldBlock): void {
    this.store.epochs.putTailBlock({ block, votes: this.votes(block) })
    this.onTail()
  }

  get(ref: BlockRef): HeldBlock | undefined {
    if (ref.hash === this.genesis.hash) return ref.height === this.genesis.height ? this.genesis : undefined
    const block = this.chain.get(ref) ?? this.tail(ref)?.block
    return block && (block.height < this.genesis.height || this.epoch.owns(block.header)) ? block : undefined
  }

  canonical(height: Height): HeldBlock | undefined {
    return ancestorAt(this, this.head, height)
  }

  /** Of tail blocks beside the head's own, only recent ones. */
  atHeight(height: Height): HeldBlock[] {
    const tails = [...this.recentTails.values()].filter((block) => block.height === height)
    return [...this.chain.atHeight(height).flatMap((block) => this.get(block) ?? []), ...tails]
  }

  findByHash(hash: Hash): HeldBlock | undefined {
    const block = this.chain.findByHash(hash)
    return block && this.get(block)
  }

  hashAt(tip: BlockRef, height: Height): Hash | undefined {
    let at = tip
    for (let tail = this.tail(at); tail !== undefined && height <= at.height; tail = this.tail(at)) {
      const { header } = tail.block
      if (height === at.height) return at.hash
      if (!header.tailOf) break
      at = height <= header.tailOf.height ? header.tailOf : parentOf(header)
    }
    return this.chain.hashAt(at, height)
  }

  commonAncestor(a: BlockRef, b: BlockRef): HeldBlock | undefined {
    let [low, high] = [this.get(a), this.get(b)]
    if (low === undefined || high === undefined) return undefined
    const [first, second] = [this.inChain(low), this.inChain(high)]
    if (first.hash !== second.hash) {
      const common = this.chain.commonAncestor(first, second)
      return common && this.get(common)
    }
    while (low !== undefined && high !== undefined && low.hash !== high.hash) {
      if (low.height > high.height) [low, high] = [high, low]
      high = this.get(parentOf(high.header))
    }
    return high && low
  }

  body(block: BlockRef): Uint8Array | undefined {
    return this.chain.body(block) ?? (this.tail(block)?.block.header.tailOf ? TAIL_CONTENTS.body : undefined)
  }

  outcomes(block: BlockRef): readonly OutcomeText[] | undefined {
    return this.chain.outcomes(block)
  }

  /** Those of an earlier epoch's blocks are by another set. */
  votes(block: BlockRef): readonly Signed[] {
    return block.height <= this.genesis.height ? [] : (this.tail(block)?.votes ?? this.chain.votes(block))
  }

  add(proposal: Proposal, executed: Pick<ExecutedBlock, 'body' | 'outcomes'>): HeldBlock {
    const { header } = proposal
    if (!header.tailOf) return this.chain.add(proposal, executed)

    const parent = required(this.get(parentOf(header)), "a tail block's parent")
    const block = { ...idOf(header), header, proposal, peaks: peaksAfter(parent) }
    this.store.epochs.putTailBlock({ block, votes: this.votes(block) })
    this.recentTails.set(block.hash, block)
    this.onTail()
    return block
  }

  addVotes(block: BlockRef, votes: readonly Signed[]): boolean {
    if (block.height <= this.genesis.height) return false
    const isNew = this.chain.addVotes(block, votes)
    const tail = this.tail(block)
    if (tail === undefined) return isNew

    const added = votes.filter(({ signer }) => !tail.votes.some((vote) => vote.signer === signer))
    const merged = bySigner([...tail.votes, ...added.map(({ signer, signature }) => ({ signer, signature }))])
    if (added.length > 0) this.store.epochs.putTailBlock({ ...tail, votes: merged })
    return added.length > 0
  }

  setHead(ref: BlockRef): void {
    const wasTail = this.head !== this.chainTip
    this.head = required(this.get(ref), 'the new head')
    if (wasTail || this.head !== this.chainTip)
      this.savedHead.save(this.head.header.tailOf ? this.head : null)
  }

  private closing(): BlockRef | undefined {
    const end = this.store.epochs.endOf(this.epoch)
    return end && closingOf(end.crossing.header)
  }

  private onTail(): void {
    if (!this.hasTails) this.savedHead.save(null)
    this.hasTails = true
  }

  private tail({ height, hash }: BlockRef): TailBlock | undefined {
    const tail = this.hasTails ? this.store.epochs.tailBlock(hash) : undefined
    return tail?.block.height === height ? tail : undefined
  }
}
