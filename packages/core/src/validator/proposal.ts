/** What is done with any proposal, before its transactions are looked at: relay, lock, record. */
import { idOf, parentOf } from '../chain/header.js'
import type { Proposal } from '../messages/types.js'
import { currentProof, hasEquivocated, onConflict } from './blame.js'
import { guardProposal } from './guard.js'
import { onCertificate, takeIntoLock } from './lock.js'
import { enterView } from './new-view.js'
import type { Turn } from './state.js'

export function onProposal(turn: Turn, proposal: Proposal): void {
  const { state, now, out } = turn
  const block = idOf(proposal.header)
  const certificate = { block: parentOf(proposal.header), votes: proposal.parentVotes }
  guardProposal(turn, block)

  if (block.view < state.record.view) {
    onCertificate(turn, certificate)
    return
  }
  // A valid proposal holds `qr` of signatures from its own view: its parent's votes, or a status set.
  if (block.view > state.record.view) enterView(turn, block.view, null)

  const { sightings } = state.current
  const wasKnown = sightings.hasHeader(block)
  takeIntoLock(turn, certificate)
  const conflict = sightings.addProposal(proposal, now.monotonicMs)

  // A node that catches up passes thousands of headers that it will neither vote on nor attest.
  const isNew = !wasKnown && sightings.hasHeader(block) && sightings.isVotable(block.height)
  const isFirstConflict = conflict !== undefined && !hasEquivocated(turn)
  if ((isNew || isFirstConflict) && currentProof(turn) === null)
    out.relay.push({ type: 'proposal', proposal })
  onConflict(turn, conflict)
}
