/** Votes make certificates, and the highest-ranked certificate is the lock. */
import { compareRank } from '../chain/header.js'
import type { Certificate, Status, Vote } from '../messages/types.js'
import { hasEquivocated, onConflict } from './blame.js'
import { guardStatus, guardVote } from './guard.js'
import { enterView } from './new-view.js'
import type { Turn } from './state.js'

export function onVote(turn: Turn, vote: Vote): void {
  const { validators, state } = turn
  noteVote(turn, vote)
  if (compareRank(vote.block, state.record.lock.block) <= 0) return

  if (!validators.isQuorum(state.votes.add(vote))) return
  onCertificate(turn, { block: vote.block, votes: state.votes.votesFor(vote.block) })
}

export function onStatus(turn: Turn, status: Status): void {
  guardStatus(turn, status)
  onCertificate(turn, status.lock)
  turn.state.statuses.add(status)
}

/** A certificate that came with no proposal to carry it onward. */
export function onCertificate(turn: Turn, certificate: Certificate): void {
  const { state, now, out } = turn
  const { block } = certificate
  if (block.view > state.record.view) {
    out.relay.push({ type: 'certificate', certificate })
    enterView(turn, block.view, null)
  }
  takeIntoLock(turn, certificate)
  if (block.view !== state.record.view) return

  const conflict = state.current.sightings.addCertified(block, now.monotonicMs)
  if (conflict !== undefined && !hasEquivocated(turn)) out.relay.push({ type: 'certificate', certificate })
  onConflict(turn, conflict)
}

/** Holds even when the validator has stopped voting or lacks the block. The next record written carries it. */
export function takeIntoLock(turn: Turn, certificate: Certificate): void {
  const { state, now } = turn
  const { block, votes } = certificate
  if (compareRank(block, state.record.lock.block) <= 0) return

  const isOfThisView = block.view === state.record.view
  state.record = { ...state.record, lock: certificate, entry: isOfThisView ? null : state.record.entry }
  state.votes.dropWhere((voted) => compareRank(voted, block) <= 0)
  for (const signed of votes) noteVote(turn, { block, ...signed })
  if (!isOfThisView) return

  state.timeout.onCertificate(now.monotonicMs - state.current.progressAtMs)
  state.current.progressAtMs = now.monotonicMs
  state.current.certificateCount++
}

function noteVote(turn: Turn, vote: Vote): void {
  const { state, now } = turn
  guardVote(turn, vote)

  const last = state.lastVotes[vote.signer]
  if (last !== undefined && compareRank(vote.block, last.vote.block) <= 0) return
  state.lastVotes[vote.signer] = { vote, atMs: now.monotonicMs }
}
