import {
  type BlockId,
  BoundedMap,
  type ConflictingVotes,
  type FinalVote,
  type HeldBlock,
  idOf,
  proveAncestor,
  type Signed,
  type Vote,
} from '@flexbft/core'
import type { Shared } from '../parts.js'
import type { EvidencePool } from './evidence-pool.js'

const RECENT_VOTES_PER_SIGNER = 128

/** One validator's votes of one type. */
interface Trail {
  /** By view and height; for final votes by height alone. */
  readonly recent: Map<string, Vote>
  /** The last vote for a held block, and a later one whose block has yet to come. */
  linked?: Vote
  unlinked?: Vote | undefined
}

type Offence = 'double-vote' | 'conflicting-final-votes'

/** Compares what each validator signs with what it signed before. Every signature it is given has been checked. */
export class Detector {
  private readonly trails: Record<Offence, Trail[]> = { 'double-vote': [], 'conflicting-final-votes': [] }
  private highestHeld: number

  constructor(
    private readonly shared: Shared,
    private readonly pool: EvidencePool,
  ) {
    // An uncertified block may lie above the head.
    this.highestHeld = shared.store.blocks.head.height + 1
  }

  onVotes(block: BlockId, votes: readonly Signed[]): void {
    for (const signed of votes)
      this.inspect('double-vote', { block, ...signed }, `${block.view} ${block.height}`)
  }

  onFinalVote(vote: FinalVote): void {
    this.inspect('conflicting-final-votes', vote, `${vote.block.height}`)
  }

  /** Finds what was signed on two forks, however long ago, when the second fork's blocks are fetched. */
  onHeld(block: HeldBlock): void {
    const { blocks } = this.shared.store
    const rivals = block.height > this.highestHeld ? [] : blocks.atHeight(block.height)
    this.highestHeld = Math.max(this.highestHeld, block.height)

    for (const rival of rivals) {
      if (rival.view !== block.view || rival.hash === block.hash || !rival.proposal || !block.proposal)
        continue
      const first = { header: rival.header, signature: rival.proposal.signature }
      const second = { header: block.header, signature: block.proposal.signature }
      this.pool.add({ type: 'double-proposal', first, second })
      for (const voted of [rival, block]) this.onVotes(idOf(voted.header), blocks.votes(voted))
    }
  }

  /** Compares the votes whose blocks have come since. */
  tick(): void {
    for (const offence of ['double-vote', 'conflicting-final-votes'] as const) {
      for (const trail of this.trails[offence]) if (trail?.unlinked) this.link(offence, trail, trail.unlinked)
    }
  }

  private inspect(offence: Offence, vote: Vote, slot: string): void {
    this.trails[offence][vote.signer] ??= { recent: new BoundedMap(RECENT_VOTES_PER_SIGNER) }
    const trail = this.trails[offence][vote.signer] as Trail
    const earlier = trail.recent.get(slot)
    if (earlier?.block.hash === vote.block.hash) return

    if (earlier === undefined) trail.recent.set(slot, vote)
    else this.pool.add({ type: offence, lower: earlier, higher: vote, witness: null })
    this.link(offence, trail, vote)
  }

  private link(offence: Offence, trail: Trail, vote: Vote): void {
    if (this.shared.store.blocks.get(vote.block) === undefined) {
      trail.unlinked = vote
      return
    }
    const { linked } = trail
    trail.linked = vote
    if (trail.unlinked === vote) trail.unlinked = undefined
    if (linked === undefined || (offence === 'double-vote' && linked.block.view !== vote.block.view)) return

    const conflict =
      linked.block.height < vote.block.height ? this.forkOf(linked, vote) : this.forkOf(vote, linked)
    if (conflict !== undefined) this.pool.add({ type: offence, ...conflict })
  }

  private forkOf(lower: Vote, higher: Vote): ConflictingVotes | undefined {
    const { blocks } = this.shared.store
    const ancestorHash = blocks.hashAt(higher.block, lower.block.height)
    if (ancestorHash === undefined || ancestorHash === lower.block.hash) return undefined
    if (lower.block.height === higher.block.height) return { lower, higher, witness: null }

    const header = blocks.get(higher.block)?.header
    const path = proveAncestor(blocks, higher.block, lower.block.height)
    return header && path && { lower, higher, witness: { header, ancestorHash, path } }
  }
}
