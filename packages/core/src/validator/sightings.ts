import { ancestorAt, type BlockTree, type HeldBlock } from '../chain/block-tree.js'
import { type BlockId, type BlockRef, idOf, opensView, parentOf } from '../chain/header.js'
import type { Height, View } from '../chain/units.js'
import type { Hash } from '../encoding/hash.js'
import type { Equivocation, Proposal, SignedHeader } from '../messages/types.js'
import { headersConflict } from '../messages/validity.js'

/**
 * Sightings are kept for this many heights below the highest, and no lower block gets a relay or a vote.
 * Forgetting the rest is safe: a block in the window stands on a certificate that honest validators voted
 * for while they still remembered.
 */
export const SIGHTING_WINDOW = 256

/** Two blocks of the view equivocate. There is no proof while one is known only by a certificate. */
export interface Conflict {
  readonly proof: Equivocation | null
}

interface Sighting extends BlockRef {
  /** The block's own header, or else its child's, which names it. */
  readonly witness: SignedHeader | undefined
}

/** The blocks that one view's leader has signed, as far as they have been seen, and whether they form one chain. */
export class Sightings {
  private readonly byHeight = new Map<Height, Sighting>()
  /** The view's first block. */
  private opener: Sighting | undefined
  /** The view's highest checked block. The tree knows its ancestors. */
  private anchor: HeldBlock | undefined
  /** Every sighting up to here is known to lie on one chain. */
  private linkedHeight = 0
  private topHeight = 0
  /** The highest proposal. */
  top: Proposal | undefined
  /** When a sighting arrived that cannot yet be linked to the others. */
  unlinkedSinceMs: number | undefined

  constructor(
    private readonly view: View,
    private readonly tree: BlockTree,
  ) {}

  get isEmpty(): boolean {
    return this.topHeight === 0
  }

  covers(height: Height): boolean {
    return height > this.topHeight - SIGHTING_WINDOW
  }

  hasHeader({ height, hash }: BlockRef): boolean {
    const sighting = this.byHeight.get(height)
    return sighting?.hash === hash && isOwnHeader(sighting)
  }

  addProposal(proposal: Proposal, nowMs: number): Conflict | undefined {
    const { header, signature } = proposal
    const witness = { header, signature }
    const sighting = { height: header.height, hash: idOf(header).hash, witness }
    if (header.height > (this.top?.header.height ?? 0)) this.top = proposal

    const own = this.add(sighting)
    const below = opensView(header) ? this.setOpener(sighting) : this.add({ ...parentOf(header), witness })
    this.link(nowMs)
    return own?.proof ? own : (below ?? own)
  }

  addCertified({ height, hash }: BlockId, nowMs: number): Conflict | undefined {
    const conflict = this.add({ height, hash, witness: undefined })
    this.link(nowMs)
    return conflict
  }

  /** A checked block has a known ancestry, which settles how it stands to every sighting below it. */
  addValidated(block: HeldBlock, nowMs: number): Conflict | undefined {
    const { anchor, opener } = this
    if (anchor !== undefined && block.height <= anchor.height) return this.against(anchor, sightingOf(block))

    let conflict = anchor === undefined ? undefined : this.against(block, sightingOf(anchor))
    const from = (anchor?.height ?? 0) + 1
    if (opener !== undefined && opener.height >= from) conflict ??= this.against(block, opener)
    for (let height = Math.max(from, this.topHeight - SIGHTING_WINDOW); height <= block.height; height++) {
      const sighting = this.byHeight.get(height)
      if (sighting !== undefined) conflict ??= this.against(block, sighting)
    }

    this.anchor = block
    this.link(nowMs)
    return conflict
  }

  private add(sighting: Sighting): Conflict | undefined {
    const { height, hash } = sighting
    const known = this.byHeight.get(height)
    const tellsMore = known?.witness === undefined || (known.hash === hash && isOwnHeader(sighting))
    if (this.covers(height) && (known === undefined || (tellsMore && sighting.witness !== undefined))) {
      this.byHeight.set(height, sighting)
      this.raiseTop(height)
    }

    if (known !== undefined && known.hash !== hash) return conflictOf(known.witness, sighting.witness)
    return this.belowOpener(sighting) ?? (this.anchor && this.against(this.anchor, sighting))
  }

  private setOpener(opener: Sighting): Conflict | undefined {
    if (this.opener !== undefined) {
      return this.opener.hash === opener.hash ? undefined : conflictOf(this.opener.witness, opener.witness)
    }
    this.opener = opener

    let conflict = this.anchor && this.belowOpener(sightingOf(this.anchor))
    for (const sighting of this.byHeight.values()) conflict ??= this.belowOpener(sighting)
    return conflict
  }

  /** The opener's ancestors are all from earlier views, so nothing else in this view can be at or below it. */
  private belowOpener(sighting: Sighting): Conflict | undefined {
    const { opener } = this
    if (opener === undefined || sighting.height > opener.height || sighting.hash === opener.hash)
      return undefined
    return conflictOf(opener.witness, sighting.witness)
  }

  private against(tip: HeldBlock, sighting: Sighting): Conflict | undefined {
    const hash: Hash | undefined = this.tree.hashAt(tip, sighting.height)
    if (hash === undefined || hash === sighting.hash) return undefined
    return conflictOf(this.lowestOfView(tip, sighting.height), sighting.witness)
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

  private raiseTop(height: Height): void {
    if (height <= this.topHeight) return
    const forgottenFrom = this.topHeight - SIGHTING_WINDOW + 1
    const forgottenTo = Math.min(this.topHeight, height - SIGHTING_WINDOW)
    for (let old = forgottenFrom; old <= forgottenTo; old++) this.byHeight.delete(old)
    this.topHeight = height
  }

  private link(nowMs: number): void {
    let height = Math.max(this.linkedHeight, this.anchor?.height ?? 0, this.opener?.height ?? 0)
    while (height > 0 && isOwnHeader(this.byHeight.get(height + 1))) height++
    this.linkedHeight = height

    if (this.topHeight <= height) this.unlinkedSinceMs = undefined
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
