import {
  type BlockId,
  type BlockRef,
  blockIdCodec,
  blockRefCodec,
  type CommitBasis,
  codec,
  type HeldBlock,
  idOf,
  isCommitPair,
  type Power,
  pairPower,
  parentOf,
  required,
} from '@flexbft/core'
import { Saved } from '../saved.js'
import type { Uses } from '../services.js'
import { descendantOf } from './descendant.js'

/** With equal powers there are at most `n - qr + 1` pairs. Past this, a middle one goes and its rule lags. */
const PAIRS_MAX = 256

/** A pair of blocks with `power` of votes each, and the canonical block that it commits. */
interface CommitPair {
  readonly power: Power
  /** `block`, the closing block of its tail, or its last canonical ancestor once the chain has forked away from it. */
  readonly committed: BlockId
  readonly block: BlockRef
  readonly child: BlockRef
}

const pairsCodec = codec.list(
  codec.struct<CommitPair>({
    power: codec.uint,
    committed: blockIdCodec,
    block: blockRefCodec,
    child: blockRefCodec,
  }),
  PAIRS_MAX,
)

/** The newest commit under `quorum:qc`, for every `qc` at once. */
export class QuorumCommits {
  /** Falling in power and rising in height. */
  private pairs: readonly CommitPair[]
  private readonly saved: Saved<readonly CommitPair[]>

  constructor(private readonly services: Uses<'epoch' | 'validators' | 'store'>) {
    this.saved = new Saved(services.store, 'quorum-commits', pairsCodec)
    this.pairs = (this.saved.load() ?? []).filter((pair) => this.stands(pair))
  }

  committed(power: Power): BlockId {
    return this.pairFor(power)?.committed ?? idOf(this.services.epoch.genesisHeader)
  }

  basis(power: Power, target: BlockRef): CommitBasis | undefined {
    const { blocks } = this.services.store
    const pair = this.pairFor(power)
    const block = pair && descendantOf(blocks, target, pair.block)
    const child = pair && blocks.get(pair.child)
    if (pair === undefined || block === undefined || child === undefined) return undefined
    return {
      kind: 'quorum',
      block,
      votes: blocks.votes(pair.block),
      child: child.header,
      childVotes: blocks.votes(child),
    }
  }

  /** The greatest power that commits a canonical block. */
  powerFor({ height }: BlockRef): Power | undefined {
    return this.pairs.find(({ committed }) => committed.height >= height)?.power
  }

  /** Looks at the pairs that a block is part of, and returns whether any rule has advanced. */
  consider(block: HeldBlock): boolean {
    const { blocks } = this.services.store
    const before = this.pairs
    const parent = blocks.get(parentOf(block.header))
    if (parent !== undefined) this.considerPair(parent, block)

    if (block.height < blocks.head.height) {
      const next = blocks.canonical(block.height + 1)
      // A certified child commits its parent even if a view change then leaves the child behind.
      const children = next?.view === block.view ? [next] : blocks.atHeight(block.height + 1)
      for (const child of children) this.considerPair(block, child)
    }
    return this.pairs !== before
  }

  /** The chain has forked after `forkPoint`: commits above it are undone, and those up to it stand. */
  onFork(forkPoint: BlockId): void {
    const pairs = this.pairs.map((pair) =>
      pair.committed.height > forkPoint.height ? { ...pair, committed: forkPoint } : pair,
    )
    this.keep(
      pairs.filter((pair, index) => pair.committed.height > (pairs[index - 1]?.committed.height ?? 0)),
    )
  }

  /** A snapshot may have put the node on another fork since the pair was saved. */
  private stands({ committed, block, child }: CommitPair): boolean {
    const { blocks } = this.services.store
    const hash = blocks.hashAt(blocks.head, committed.height)
    if (committed.height < blocks.baseHeight) return hash === undefined || hash === committed.hash
    return hash === committed.hash && blocks.get(block) !== undefined && blocks.get(child) !== undefined
  }

  private considerPair(block: HeldBlock, child: HeldBlock): void {
    const { validators, store } = this.services
    const { blocks } = store
    if (!isCommitPair(block.header, child.header)) return
    const { height, hash } = block.header.tailOf ?? block
    if (blocks.hashAt(blocks.head, height) !== hash) return

    const power = pairPower(validators, blocks.votes(block), blocks.votes(child))
    if (power < validators.quorum || this.committed(power).height >= height) return

    const committed = idOf(required(blocks.get({ height, hash }), 'a block on the canonical chain').header)
    const pairs = this.pairs.filter((pair) => pair.power > power || pair.committed.height > height)
    pairs.push({ power, committed, block: idOf(block.header), child: idOf(child.header) })
    pairs.sort((a, b) => b.power - a.power)
    if (pairs.length > PAIRS_MAX) pairs.splice(PAIRS_MAX / 2, 1)
    this.keep(pairs)
  }

  private pairFor(power: Power): CommitPair | undefined {
    return this.pairs.findLast((pair) => pair.power >= power)
  }

  private keep(pairs: readonly CommitPair[]): void {
    this.pairs = pairs
    this.saved.save(pairs)
  }
}
