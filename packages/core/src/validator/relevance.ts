import { compareRank, parentOf, type Rank } from '../chain/header.js'
import type { Broadcast } from '../messages/wire.js'
import { currentProof } from './blame.js'
import type { State } from './state.js'
import { FUTURE_VIEWS_MAX } from './view-tallies.js'

/**
 * How far from the lock a vote is worth checking. A node further behind learns from certificates, and anyone
 * can replay the votes of old blocks.
 */
const VOTE_DISTANCE_MAX = 1024

/** Whether a message could tell the validator anything. It costs no signature check. */
export function isRelevant(state: State, message: Broadcast): boolean {
  const { view, lock } = state.record
  const isSighting = (block: Rank): boolean =>
    block.view === view && state.current.sightings.covers(block.height)
  const isNotFarAhead = (block: Rank): boolean =>
    block.view <= view + FUTURE_VIEWS_MAX && block.height <= lock.block.height + VOTE_DISTANCE_MAX
  const isNotFarBehind = (block: Rank): boolean =>
    block.view > lock.block.view || block.height >= lock.block.height - VOTE_DISTANCE_MAX

  switch (message.type) {
    case 'proposal': {
      const { header } = message.proposal
      if (header.view > view || compareRank(parentOf(header), lock.block) > 0) return true
      return isSighting(header) && currentProof({ state }) === null
    }
    case 'certificate':
      return isSighting(message.certificate.block) || compareRank(message.certificate.block, lock.block) >= 0
    case 'vote':
      return isNotFarAhead(message.vote.block) && isNotFarBehind(message.vote.block)
    case 'final': {
      const { block, signer } = message.vote
      const isNewest = block.height > (state.lastFinalVotes[signer]?.block.height ?? 0)
      return isNotFarAhead(block) && (isNewest || isNotFarBehind(block))
    }
    case 'attestation':
      return isNotFarAhead(message.attestation.block)
    case 'blame':
      return state.blames.admits(message.blame.view)
    case 'status':
      return state.statuses.admits(message.status.view)
    case 'blame-certificate':
      return message.certificate.view >= view
    case 'equivocation':
    case 'report':
    case 'interest':
    case 'evidence':
      return true
  }
}
