import {
  type BlockId,
  BoundedMap,
  type ConflictingVotes,
  type Evidence,
  type FinalVote,
  type HeldBlock,
  idOf,
  proveAncestor,
  type Signed,
  type Vote,
} from '@flexbft/core'
import type { Uses } from '../services.js'

const RECENT_VOTES_PER_SIGNER = 128

/** One validator's votes of one type. */
interface VoteHistory {
  /** By view and height; for final votes by height alone. */
  readonly recent: Map<string, Vote>
  /** The last vote for a held block, and a later one whose block has yet to come. */
  compared?: Vote
  waiting?: Vote | undefined
}

type Offence = 'double-vote' | 'conflicting-final-votes'

/** Compares what each validator signs with what it signed before. Every signature it is given has been checked. */
export class Detector {
  private readonly histories: Record<Offence, VoteHistory[]> = {
    'double-vote': [],
    'conflicting-final-votes': [],
  }
  private highestHeld: number
  /** Up to this height the store may hold votes from before the start, which `histories` lacks. */
  private readonly startHeight: number

  constructor(
    private readonly services: Uses<'store'>,
    private readonly onEvidence: (evidence: Evidence) => void,
  ) {
    // An uncertified block may lie above the head.
    this.highestHeld = services.store.blocks.head.height + 1
    this.startHeight = this.highestHeld
  }

  onVotes(block: BlockId, votes: readonly Signed[]): void {
    const slot = `${block.view} ${block.height}`
    const { blocks } = this.services.store
    for (const rival of votes.length > 0 && block.height <= this.startHeight
      ? blocks.atHeight(block.height)
      : []) {
      if (rival.view !== block.view || rival.hash === block.hash) continue
      for (const signed of blocks.votes(rival))
        this.inspect('double-vote', { block: idOf(rival.header), ...signed }, slot)
    }
    for (const signed of votes) this.inspect('double-vote', { block, ...signed }, slot)
  }

  onFinalVote(vote: FinalVote): void {
    this.inspect('conflicting-final-votes', vote, `${vote.block.height}`)
  }

  /** Finds what was signed on two forks, however long ago, when the second fork's blocks are fetched. */
  onHeld(block: HeldBlock): void {
    const { blocks } = this.services.store
    const rivals = block.height > this.highestHeld ? [] : blocks.atHeight(block.height)
    this.highestHeld = Math.max(this.highestHeld, block.height)

    for (const rival of rivals) {
      if (rival.view !== block.view || rival.hash === block.hash || !rival.proposal || !block.proposal)
        continue
      const first = { header: rival.header, signature: rival.proposal.signature }
      const second = { header: block.header, signature: block.proposal.signature }
      this.onEvidence({ type: 'double-proposal', first, second })
      for (const voted of [rival, block]) this.onVotes(idOf(voted.header), blocks.votes(voted))
    }
  }

  /** Compares the votes whose blocks have come since. */
  tick(): void {
    for (const offence of ['double-vote', 'conflicting-final-votes'] as const) {
      for (const history of this.histories[offence])
        if (history?.waiting) this.compare(offence, history, history.waiting)
    }
  }

  private inspect(offence: Offence, vote: Vote, slot: string): void {
    const history: VoteHistory = this.histories[offence][vote.signer] ?? {
      recent: new BoundedMap(RECENT_VOTES_PER_SIGNER),
    }
    this.histories[offence][vote.signer] = history
    const earlier = history.recent.get(slot)
    if (earlier?.block.hash === vote.block.hash) return

    if (earlier === undefined) history.recent.set(slot, vote)
    else this.onEvidence({ type: offence, lower: earlier, higher: vote, witness: null })
    this.compare(offence, history, vote)
  }

  private compare(offence: Offence, history: VoteHistory, vote: Vote): void {
    if (this.services.store.blocks.get(vote.block) === undefined) {
      history.waiting = vote
      return
    }
    const { compared } = history
    history.compared = vote
    if (history.waiting === vote) history.waiting = undefined
    if (compared === undefined || (offence === 'double-vote' && compared.block.view !== vote.block.view))
      return

    const conflict =
      compared.block.height < vote.block.height ? this.forkOf(compared, vote) : this.forkOf(vote, compared)
    if (conflict !== undefined) this.onEvidence({ type: offence, ...conflict })
  }

  private forkOf(lower: Vote, higher: Vote): ConflictingVotes | undefined {
    const { blocks } = this.services.store
    const ancestorHash = blocks.hashAt(higher.block, lower.block.height)
    if (ancestorHash === undefined || ancestorHash === lower.block.hash) return undefined
    if (lower.block.height === higher.block.height) return { lower, higher, witness: null }

    const header = blocks.get(higher.block)?.header
    const path = proveAncestor(blocks, higher.block, lower.block.height)
    return header && path && { lower, higher, witness: { header, ancestorHash, path } }
  }
}
