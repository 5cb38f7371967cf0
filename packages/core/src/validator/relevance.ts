/** What a message could tell the validator. None of this costs a signature check. */
import { compareRank, parentOf, type Rank } from '../chain/header.js'
import type { Broadcast } from '../messages/wire.js'
import { currentProof, hasEquivocated } from './blame.js'
import type { State } from './state.js'
import { FUTURE_VIEWS_MAX } from './view-tallies.js'

/**
 * Whether a message, if it is valid, ends the view, raises the lock, or adds a sighting while votes and windows
 * still depend on them. Safety rests on these, so no limit may drop one. None is needed either: once it has been
 * handled it is decisive no more, however it is signed, and a new one takes a quorum's signatures or ends the voting.
 */
export function isDecisive(state: State, message: Broadcast): boolean {
  const { view, lock } = state.record
  const { sightings } = state.current
  const isOpen = (block: Rank): boolean => block.view === view && !hasEquivocated({ state })

  switch (message.type) {
    case 'proposal': {
      const { header } = message.proposal
      if (header.view > view || compareRank(parentOf(header), lock.block) > 0) return true
      return isOpen(header) && sightings.isNewHeader(header)
    }
    case 'certificate': {
      const { block } = message.certificate
      return compareRank(block, lock.block) > 0 || (isOpen(block) && sightings.isNewBlock(block))
    }
    case 'equivocation':
      return message.equivocation.first.header.view === view && currentProof({ state }) === null
    case 'blame-certificate':
      return message.certificate.view >= view
    default:
      return false
  }
}

/** Whether a message that is not decisive is worth checking all the same, as far as there is room. */
export function isUseful(state: State, message: Broadcast): boolean {
  const { view, lock } = state.record
  const { voteDistanceMax } = state.limits
  // A node further behind learns from certificates, and anyone can replay the votes of old blocks.
  const isNotFarAhead = (block: Rank): boolean =>
    block.view <= view + FUTURE_VIEWS_MAX && block.height <= lock.block.height + voteDistanceMax
  const isNotFarBehind = (block: Rank, other: Rank | undefined): boolean =>
    other === undefined || block.view > other.view || block.height >= other.height - voteDistanceMax

  switch (message.type) {
    case 'proposal': {
      // After a conflict that has no proof, one more header may give it.
      const { header } = message.proposal
      const lacksProof = header.view === view && currentProof({ state }) === null
      return lacksProof && state.current.sightings.isNewHeader(header)
    }
    case 'certificate':
      return compareRank(message.certificate.block, lock.block) === 0
    case 'vote': {
      // Strict clients live on the votes of a validator that trails the lock, by however much.
      const { block, signer } = message.vote
      const newest = state.lastVotes[signer]?.vote.block
      return isNotFarAhead(block) && (isNotFarBehind(block, lock.block) || isNotFarBehind(block, newest))
    }
    case 'final': {
      const { block, signer } = message.vote
      const isNewest = block.height > (state.lastFinalVotes[signer]?.block.height ?? 0)
      return isNotFarAhead(block) && (isNewest || isNotFarBehind(block, lock.block))
    }
    case 'attestation':
      return isNotFarAhead(message.attestation.block)
    case 'blame':
      return state.blames.admits(message.blame.view)
    case 'status':
      return state.statuses.admits(message.status.view)
    case 'blame-certificate':
      return false
    case 'equivocation':
    case 'report':
    case 'interest':
    case 'evidence':
      return true
  }
}
