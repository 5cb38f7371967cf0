import {
  type BlockId,
  compareRank,
  type Hash,
  idOf,
  type Proposal,
  parentOf,
  type Signed,
  type SignedHeader,
  type SigningRecord,
} from '@flexbft/core'
import type { Uses } from '../services.js'

interface Waiting {
  readonly early: SignedHeader
  readonly onProposal: (proposal: Proposal) => void
}

/**
 * Early headers of the current view, until their parents are certified. The validator is not told of them, so they
 * cannot be relayed, sighted or voted for, and one that is dropped is one that the leader never sent.
 */
export class EarlyBlocks {
  private waiting: readonly Waiting[] = []

  constructor(
    private readonly services: Uses<'validators' | 'limits'>,
    private readonly record: () => SigningRecord,
    private readonly votesFor: (block: BlockId) => readonly Signed[],
  ) {}

  has(hash: Hash): boolean {
    return this.waiting.some(({ early }) => idOf(early.header).hash === hash)
  }

  /** The header has no `earlyHeaderFault`. `onProposal` is given it with its parent's certificate, now or later. */
  hold(early: SignedHeader, onProposal: Waiting['onProposal']): void {
    const entry = { early, onProposal }
    const proposal = this.proposalOf(early)
    if (proposal === undefined)
      this.waiting = [...this.waiting, entry].slice(-this.services.limits.earlyBlocksMax)
    else onProposal(proposal)
  }

  /** To be called when votes have come, or the view has changed. */
  resume(): void {
    for (const entry of this.waiting) {
      const isStale = entry.early.header.view !== this.record().view
      const proposal = isStale ? undefined : this.proposalOf(entry.early)
      // Handing one on leads back here.
      if ((!isStale && proposal === undefined) || !this.waiting.includes(entry)) continue
      this.waiting = this.waiting.filter((other) => other !== entry)
      if (proposal !== undefined) entry.onProposal(proposal)
    }
  }

  private proposalOf({ header, signature }: SignedHeader): Proposal | undefined {
    const parent = parentOf(header)
    if (compareRank(parent, this.record().lock.block) > 0) return undefined
    const parentVotes = this.votesFor(parent)
    if (!this.services.validators.isQuorum(parentVotes)) return undefined
    return { header, signature, parentVotes, statuses: [] }
  }
}
