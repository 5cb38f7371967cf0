import { ancestorAt, type BlockTree, type HeldBlock } from '../chain/block-tree.js'
import { type BlockId, type BlockRef, type Header, idOf, opensView, parentOf } from '../chain/header.js'
import type { Height, View } from '../chain/units.js'
import type { Equivocation, Proposal, SignedHeader } from '../messages/types.js'
import { headersConflict } from '../messages/validity.js'
import type { ValidatorLimits } from './limits.js'

/** Past this many ticks whose sightings are still unlinked, the newest stands for the rest. */
const OPEN_TICKS_MAX = 64

/** Two blocks of the view equivocate. There is no proof while one is known only by a certificate. */
export interface Conflict {
  readonly proof: Equivocation | null
}

interface Sighting extends BlockRef {
  /** The block's own header, or else its child's, which names it. */
  readonly witness: SignedHeader | undefined
}

/**
 * The blocks that one view's leader has signed, as far as they have been seen, and whether they form one chain.
 * A sighting is kept until a checked block settles how it stands to the chain. From then on the tree judges its
 * height, however far the view has gone on.
 */
export class Sightings {
  /** Those above the anchor, and the recent ones. */
  private readonly byHeight = new Map<Height, Sighting>()
  /** The view's first block. */
  private opener: Sighting | undefined
  private lowest: Sighting | undefined
  /** The view's highest checked block. The tree knows its ancestors. */
  private anchor: HeldBlock | undefined
  /** Every sighting up to here is known to lie on one chain. */
  private linkedHeight = 0
  private topHeight = 0
  /** Up to here the tree has taken over from `byHeight`. */
  private settledHeight = 0
  /** For each tick, the highest sighting by then, until all up to it are linked. */
  private readonly openTicks: { readonly asOfMs: number; readonly topHeight: Height }[] = []
  /** The highest proposal. */
  top: Proposal | undefined
  /** Since when some sighting could not be linked to the others. It may have arrived well before. */
  unlinkedSinceMs: number | undefined
  /**
   * The highest sighting that was dropped for room, or came for a height that the tree has pruned. No block up to
   * here gets a vote or an attestation. Higher ones are safe: a fork from a block begins with a rival at its own
   * height or with a second opener, and the honest voter of that one has relayed it and seen this validator's relay.
   */
  unjudgedHeight = 0

  constructor(
    private readonly view: View,
    private readonly tree: BlockTree,
    private readonly limits: ValidatorLimits,
  ) {}

  get isEmpty(): boolean {
    return this.topHeight === 0
  }

  /** Whether a block at this height is to be relayed and voted for. Once false it stays so. */
  isVotable(height: Height): boolean {
    const { recentHeights, lateVoteStride } = this.limits
    if (height <= this.unjudgedHeight) return false
    return height > this.topHeight - recentHeights || height % lateVoteStride < 2
  }

  hasHeader({ height, hash }: BlockRef): boolean {
    const sighting = this.byHeight.get(height)
    return sighting?.hash === hash && isOwnHeader(sighting)
  }

  /** Whether adding this header would change anything. */
  isNewHeader(header: Header): boolean {
    const block = idOf(header)
    if (opensView(header) && this.opener?.hash !== block.hash) return true
    return this.isNewBlock(block) || (this.keeps(block.height) && !this.hasHeader(block))
  }

  /** Whether the block is neither known to be on the chain nor as low as one that was left unjudged. */
  isNewBlock({ height, hash }: BlockRef): boolean {
    const known = this.byHeight.get(height)?.hash ?? (this.anchor && this.tree.hashAt(this.anchor, height))
    return known !== hash && height > this.unjudgedHeight
  }

  addProposal(proposal: Proposal, nowMs: number): Conflict | undefined {
    const { header, signature } = proposal
    const witness = { header, signature }
    const sighting = { height: header.height, hash: idOf(header).hash, witness }
    if (header.height > (this.top?.header.height ?? 0)) this.top = proposal

    const own = this.add(sighting)
    const below = opensView(header) ? this.setOpener(sighting) : this.add({ ...parentOf(header), witness })
    this.tidy(nowMs)
    return own?.proof ? own : (below ?? own)
  }

  addCertified({ height, hash }: BlockId, nowMs: number): Conflict | undefined {
    const conflict = this.add({ height, hash, witness: undefined })
    this.tidy(nowMs)
    return conflict
  }

  /** A checked block has a known ancestry, which settles how it stands to every sighting below it. */
  addValidated(block: HeldBlock, nowMs: number): Conflict | undefined {
    const { anchor } = this
    if (anchor !== undefined && block.height <= anchor.height) return this.against(anchor, sightingOf(block))

    let conflict = anchor === undefined ? undefined : this.against(block, sightingOf(anchor))
    const { opener } = this
    const from = (anchor?.height ?? 0) + 1
    const passed = this.between(from, block.height)
    if (opener !== undefined && opener.height >= from) passed.unshift(opener)
    for (const sighting of passed) conflict ??= this.against(block, sighting)

    this.anchor = block
    this.tidy(nowMs)
    return conflict
  }

  /**
   * For each tick. Returns the latest tick before which nothing arrived that is still unlinked, if that has moved. A
   * sighting may have waited in a queue, so it counts from the tick before it was handled. Newer ones do not hold
   * older ticks back, or anyone could stop the windows by always showing a certificate ahead of its header.
   */
  linkedAsOf(asOfMs: number): number | undefined {
    const { openTicks, topHeight } = this
    if (openTicks.at(-1)?.topHeight === topHeight || openTicks.length === OPEN_TICKS_MAX) openTicks.pop()
    openTicks.push({ asOfMs, topHeight })
    if (this.unjudgedHeight > (this.anchor?.height ?? 0)) return undefined

    const linkedCount = openTicks.findLastIndex((tick) => tick.topHeight <= this.linkedHeight) + 1
    return openTicks.splice(0, linkedCount).at(-1)?.asOfMs
  }

  private keeps(height: Height): boolean {
    return height > this.settledHeight && height > this.unjudgedHeight
  }

  private add(sighting: Sighting): Conflict | undefined {
    const { height, hash } = sighting
    const known = this.byHeight.get(height)
    const tellsMore = known?.witness === undefined || (known.hash === hash && isOwnHeader(sighting))
    if (this.keeps(height) && (known === undefined || (tellsMore && sighting.witness !== undefined)))
      this.byHeight.set(height, sighting)
    this.topHeight = Math.max(this.topHeight, height)
    if (height < (this.lowest?.height ?? Number.POSITIVE_INFINITY)) this.lowest = sighting

    if (known !== undefined && known.hash !== hash) return conflictOf(known.witness, sighting.witness)
    // One that is known was held against the chain when it came, or when the anchor passed it.
    const anchor = known === undefined || known.witness === undefined ? this.anchor : undefined
    return this.belowOpener(sighting) ?? (anchor && this.against(anchor, sighting))
  }

  private setOpener(opener: Sighting): Conflict | undefined {
    if (this.opener !== undefined) {
      return this.opener.hash === opener.hash ? undefined : conflictOf(this.opener.witness, opener.witness)
    }
    this.opener = opener
    const rival = this.lowest && (this.byHeight.get(this.lowest.height) ?? this.lowest)
    return (this.anchor && this.belowOpener(sightingOf(this.anchor))) ?? (rival && this.belowOpener(rival))
  }

  /** The opener's ancestors are all from earlier views, so nothing else in this view can be at or below it. */
  private belowOpener(sighting: Sighting): Conflict | undefined {
    const { opener } = this
    if (opener === undefined || sighting.height > opener.height || sighting.hash === opener.hash)
      return undefined
    return conflictOf(opener.witness, sighting.witness)
  }

  private against(tip: HeldBlock, sighting: Sighting): Conflict | undefined {
    if (sighting.height > tip.height) return undefined
    const hash = this.tree.hashAt(tip, sighting.height)
    if (hash === sighting.hash) return undefined

    const conflict = hash && conflictOf(this.lowestOfView(tip, sighting.height), sighting.witness)
    // With only the hash of a pruned block there may be no proof, and the validator would leave the view alone.
    if (conflict && (conflict.proof !== null || ancestorAt(this.tree, tip, sighting.height))) return conflict
    this.unjudgedHeight = Math.max(this.unjudgedHeight, sighting.height)
    return undefined
  }

  /** The header of this view's lowest block at or above `height` on a branch. */
  private lowestOfView(tip: HeldBlock, height: Height): SignedHeader | undefined {
    let lowest = tip
    for (let floor = height; floor < lowest.height; ) {
      const middle = Math.floor((floor + lowest.height) / 2)
      const block = ancestorAt(this.tree, tip, middle)
      if (block?.view === this.view) lowest = block
      else floor = middle + 1
    }
    return sightingOf(lowest).witness
  }

  /** Both ends included. A corrupt quorum can make the range as wide as it likes. */
  private between(from: Height, to: Height): Sighting[] {
    if (to - from >= this.byHeight.size)
      return [...this.byHeight.values()].filter(({ height }) => height >= from && height <= to)

    const found: Sighting[] = []
    for (let height = from; height <= to; height++) {
      const sighting = this.byHeight.get(height)
      if (sighting !== undefined) found.push(sighting)
    }
    return found
  }

  private tidy(nowMs: number): void {
    const { byHeight, limits } = this
    const checkedHeight = this.anchor?.height ?? 0

    const settledHeight = Math.min(checkedHeight, this.topHeight - limits.recentHeights)
    for (const { height } of this.between(this.settledHeight + 1, settledHeight)) byHeight.delete(height)
    this.settledHeight = Math.max(this.settledHeight, settledHeight)

    if (byHeight.size > limits.sightingsMax) {
      const dropped = [...byHeight.keys()].sort((a, b) => a - b).slice(0, Math.ceil(byHeight.size / 8))
      for (const height of dropped) byHeight.delete(height)
      this.unjudgedHeight = Math.max(this.unjudgedHeight, ...dropped)
    }

    let linked = Math.max(this.linkedHeight, checkedHeight, this.opener?.height ?? 0)
    while (linked > 0 && isOwnHeader(byHeight.get(linked + 1))) linked++
    this.linkedHeight = linked

    if (this.topHeight <= linked && this.unjudgedHeight <= checkedHeight) this.unlinkedSinceMs = undefined
    else this.unlinkedSinceMs ??= nowMs
  }
}

function sightingOf({ height, hash, proposal }: HeldBlock): Sighting {
  return {
    height,
    hash,
    witness: proposal === null ? undefined : { header: proposal.header, signature: proposal.signature },
  }
}

function isOwnHeader(sighting: Sighting | undefined): boolean {
  return sighting !== undefined && sighting.witness?.header.height === sighting.height
}

function conflictOf(first: SignedHeader | undefined, second: SignedHeader | undefined): Conflict {
  const provable = first !== undefined && second !== undefined && headersConflict(first.header, second.header)
  return { proof: provable ? { first, second } : null }
}
