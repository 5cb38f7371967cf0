/** Links lose messages. While the view waits on something that this validator sent, it sends it again. */
import { compareRank, idOf } from '../chain/header.js'
import { currentProof } from './blame.js'
import type { SigningTurn } from './state.js'
import { standsBy } from './vote.js'

const RESEND_INTERVAL_MS = 500
/** A censor or an equivocator may keep certificates coming, so a complaint has a timer of its own. */
const COMPLAINT_INTERVAL_MS = 1000

export function resend(turn: SigningTurn): void {
  resendComplaints(turn)
  resendIfStuck(turn)
}

function resendComplaints(turn: SigningTurn): void {
  const { state, now, out } = turn
  const { current } = state
  if (current.ownBlame === undefined || now.monotonicMs < current.blamedAtMs + COMPLAINT_INTERVAL_MS) return
  current.blamedAtMs = now.monotonicMs

  const equivocation = currentProof(turn)
  if (equivocation !== null) out.relay.push({ type: 'equivocation', equivocation })
  out.send.push({ type: 'blame', blame: current.ownBlame })
}

function resendIfStuck(turn: SigningTurn): void {
  const { validators, context, state, now, out } = turn
  const { view, lock, entry, lastVote, lastStatus } = state.record
  const { sightings, progressAtMs } = state.current
  if (now.monotonicMs < Math.max(state.sentAtMs, progressAtMs) + RESEND_INTERVAL_MS) return
  state.sentAtMs = now.monotonicMs

  const { top } = sightings
  const leads = validators.leaderOf(view) === context.signer.index && currentProof(turn) === null
  if (leads && top !== undefined && compareRank(idOf(top.header), lock.block) > 0) {
    out.relay.push({ type: 'proposal', proposal: top })
  }
  if (entry !== null) out.relay.push({ type: 'blame-certificate', certificate: entry })

  if (lastStatus?.view === view && sightings.isEmpty) out.send.push({ type: 'status', status: lastStatus })
  // It may never have left, if its relay was late.
  if (lastVote !== null && standsBy(turn, lastVote.block) && compareRank(lastVote.block, lock.block) > 0) {
    out.send.push({ type: 'vote', vote: lastVote })
  }
}
