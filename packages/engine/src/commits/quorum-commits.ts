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
} from '@flexbft/core'
import type { Shared } from '../parts.js'
import { Saved } from '../saved.js'
import { descendantOf } from './descendant.js'

/** With equal powers there are at most `n - qr + 1` marks. Past this, a middle one goes and its rule lags. */
const MARKS_MAX = 256

/** A pair of blocks with `power` of votes each, and the canonical block that it commits. */
interface Mark {
  readonly power: Power
  /** `block`, or its last canonical ancestor once the chain has forked away from it. */
  readonly committed: BlockId
  readonly block: BlockRef
  readonly child: BlockRef
}

const marksCodec = codec.list(
  codec.struct<Mark>({
    power: codec.uint,
    committed: blockIdCodec,
    block: blockRefCodec,
    child: blockRefCodec,
  }),
  MARKS_MAX,
)

/** The newest commit under `quorum:qc`, for every `qc` at once. */
export class QuorumCommits {
  /** Falling in power and rising in height. */
  private marks: readonly Mark[]
  private readonly saved: Saved<readonly Mark[]>

  constructor(private readonly shared: Shared) {
    this.saved = new Saved(shared.store, 'quorum-commits', marksCodec)
    this.marks = (this.saved.load() ?? []).filter((mark) => this.stands(mark))
  }

  committed(power: Power): BlockId {
    return this.markFor(power)?.committed ?? this.shared.chain.genesisBlock
  }

  basis(power: Power, target: BlockRef): CommitBasis | undefined {
    const { blocks } = this.shared.store
    const mark = this.markFor(power)
    const block = mark && descendantOf(blocks, target, mark.block)
    const child = mark && blocks.get(mark.child)
    if (mark === undefined || block === undefined || child === undefined) return undefined
    return {
      kind: 'quorum',
      block,
      votes: blocks.votes(mark.block),
      child: child.header,
      childVotes: blocks.votes(child),
    }
  }

  /** Looks at the pairs that a block is part of, and returns whether any rule has advanced. */
  consider(block: HeldBlock): boolean {
    const { blocks } = this.shared.store
    const before = this.marks
    const parent = blocks.get(parentOf(block.header))
    if (parent !== undefined) this.considerPair(parent, block)

    if (block.height < blocks.head.height) {
      const next = blocks.canonical(block.height + 1)
      // A certified child commits its parent even if a view change then leaves the child behind.
      const children = next?.view === block.view ? [next] : blocks.atHeight(block.height + 1)
      for (const child of children) this.considerPair(block, child)
    }
    return this.marks !== before
  }

  /** The chain has forked after `forkPoint`: commits above it are undone, and those up to it stand. */
  onFork(forkPoint: BlockId): void {
    const marks = this.marks.map((mark) =>
      mark.committed.height > forkPoint.height ? { ...mark, committed: forkPoint } : mark,
    )
    this.keep(
      marks.filter((mark, index) => mark.committed.height > (marks[index - 1]?.committed.height ?? 0)),
    )
  }

  /** A snapshot may have put the node on another fork since the mark was saved. */
  private stands({ committed, block, child }: Mark): boolean {
    const { blocks } = this.shared.store
    const hash = blocks.hashAt(blocks.head, committed.height)
    if (committed.height < blocks.baseHeight) return hash === undefined || hash === committed.hash
    return hash === committed.hash && blocks.get(block) !== undefined && blocks.get(child) !== undefined
  }

  private considerPair(block: HeldBlock, child: HeldBlock): void {
    const { chain, store } = this.shared
    const { blocks } = store
    if (!isCommitPair(block.header, child.header) || blocks.hashAt(blocks.head, block.height) !== block.hash)
      return

    const power = pairPower(chain, blocks.votes(block), blocks.votes(child))
    if (power < chain.quorum || this.committed(power).height >= block.height) return

    const committed = idOf(block.header)
    const marks = this.marks.filter((mark) => mark.power > power || mark.committed.height > block.height)
    marks.push({ power, committed, block: committed, child: idOf(child.header) })
    marks.sort((a, b) => b.power - a.power)
    if (marks.length > MARKS_MAX) marks.splice(MARKS_MAX / 2, 1)
    this.keep(marks)
  }

  private markFor(power: Power): Mark | undefined {
    return this.marks.findLast((mark) => mark.power >= power)
  }

  private keep(marks: readonly Mark[]): void {
    this.marks = marks
    this.saved.save(marks)
  }
}
