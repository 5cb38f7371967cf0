/**
 * Naming the validators behind two conflicting commits. Within one view they voted twice. Across views, the status
 * set that opened the fork overlaps the voters of the committed block's child.
 */
import { type BlockId, idOf } from '../chain/header.js'
import type { Verifier } from '../messages/statement.js'
import type { AnyEvidence, Proposal, VotedHeader } from '../messages/types.js'
import { accusedBy, evidenceFault } from '../messages/validity.js'
import type { SignedBasis } from './types.js'

/** What has been gathered, from proofs and from nodes. None of it need have been checked. */
export interface Gathered {
  readonly blocks: readonly VotedHeader[]
  /** Blocks with their final votes. */
  readonly finalized: readonly VotedHeader[]
  readonly openers: readonly Proposal[]
  readonly evidence: readonly AnyEvidence[]
}

/** The blocks that a proof's signatures are for, with its votes and its final votes. */
export function signedBlocksIn(basis: SignedBasis): Pick<Gathered, 'blocks' | 'finalized'> {
  if (basis.kind === 'quorum') {
    const block = { header: basis.block.header, votes: basis.votes, witness: null }
    return { blocks: [block, { header: basis.child, votes: basis.childVotes, witness: null }], finalized: [] }
  }
  return {
    blocks: basis.blocks.map(({ header }) => ({ header, votes: [], witness: null })),
    finalized:
      basis.kind === 'final'
        ? basis.blocks.map(({ header, votes }) => ({ header, votes, witness: null }))
        : [],
  }
}

/** The lowest block that a proof's signatures are for. Nodes are asked about that one. */
export function lowestSignedBlock(basis: SignedBasis): BlockId | undefined {
  const ids = signedBlocksIn(basis).blocks.map(({ header }) => idOf(header))
  return ids.sort((a, b) => a.height - b.height)[0]
}

/** One checked proof against each validator that can be shown to have broken a rule, in the order of the set. */
export function culpritsIn(verifier: Verifier, gathered: Gathered): AnyEvidence[] {
  const found = new Map<number, AnyEvidence>()
  for (const evidence of candidatesIn(gathered)) {
    const accused = accusedBy(verifier, evidence)
    if (!found.has(accused) && evidenceFault(verifier, evidence) === undefined) found.set(accused, evidence)
  }
  return [...found].sort(([a], [b]) => a - b).map(([, evidence]) => evidence)
}

function* candidatesIn({ blocks, finalized, openers, evidence }: Gathered): Generator<AnyEvidence> {
  yield* doubleVotes('double-vote', blocks)
  for (const { header, votes } of blocks) {
    for (const { header: opener, statuses } of openers) {
      for (const status of statuses) {
        const signed = votes.find(({ signer }) => signer === status.signer)
        if (signed === undefined) continue
        const vote = { block: idOf(header), ...signed }
        yield { type: 'false-status', vote, header, status: { view: opener.view, ...status } }
      }
    }
  }
  yield* doubleVotes('conflicting-final-votes', finalized)
  yield* evidence
}

function* doubleVotes(
  type: 'double-vote' | 'conflicting-final-votes',
  blocks: readonly VotedHeader[],
): Generator<AnyEvidence> {
  for (const lower of blocks) {
    for (const higher of blocks) {
      const [low, high] = [idOf(lower.header), idOf(higher.header)]
      const witness = low.height === high.height ? null : higher.witness
      if (
        low.hash === high.hash ||
        low.height > high.height ||
        (low.height < high.height && witness === null)
      )
        continue
      for (const first of lower.votes) {
        const second = higher.votes.find(({ signer }) => signer === first.signer)
        if (second)
          yield { type, lower: { block: low, ...first }, higher: { block: high, ...second }, witness }
      }
    }
  }
}
