import { compareRank, parentOf } from '../chain/header.js'
import type { Broadcast } from '../messages/wire.js'
import { currentProof } from './blame.js'
import type { State } from './state.js'
import { FUTURE_VIEWS_MAX } from './view-tallies.js'

/** How far above the lock a vote is worth keeping. A node further behind learns from certificates. */
const FUTURE_HEIGHTS_MAX = 1024

/** Whether a message could tell the validator anything. It costs no signature check. */
export function isRelevant(state: State, message: Broadcast): boolean {
  const { view, lock } = state.record
  switch (message.type) {
    case 'proposal': {
      const { header } = message.proposal
      if (header.view > view || compareRank(parentOf(header), lock.block) > 0) return true
      return header.view === view && currentProof({ state }) === null
    }
    case 'certificate':
      return (
        message.certificate.block.view === view || compareRank(message.certificate.block, lock.block) >= 0
      )
    case 'vote':
    case 'final':
    case 'attestation': {
      const { block } = message.type === 'attestation' ? message.attestation : message.vote
      return block.view <= view + FUTURE_VIEWS_MAX && block.height <= lock.block.height + FUTURE_HEIGHTS_MAX
    }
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
