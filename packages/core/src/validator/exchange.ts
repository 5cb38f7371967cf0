/**
 * After a start or a stall a validator cannot know what it missed. It issues a challenge, and trusts its own
 * view of things again once `qr` of validators, itself included, have answered with their evidence.
 */
import type { Report, ViewEvidence } from '../messages/types.js'
import { currentProof, excuseLeader } from './blame.js'
import { guardReport, onProbeAnswered } from './guard.js'
import { isDue, type SigningTurn, type State, sign } from './state.js'

export function viewEvidence(state: State): ViewEvidence {
  const { lock, entry } = state.record
  return { lock, entry, proposal: state.current.sightings.top ?? null, equivocation: currentProof({ state }) }
}

export function noticeStall(turn: SigningTurn): void {
  const { context, state, now, out } = turn
  // The monotonic clock stands still while the machine is suspended.
  const durationMs = Math.max(
    now.monotonicMs - state.steppedAt.monotonicMs,
    now.wallMs - state.steppedAt.wallMs,
  )
  if (durationMs <= state.limits.stallMs) return

  state.challenges.issue(context.signer.index, now.monotonicMs)
  out.notices.push({ type: 'stalled', durationMs })
}

/** The messages inside the report have been handled already. */
export function onReport(turn: SigningTurn, report: Report): void {
  const { context, state, out } = turn
  if (report.signer === context.signer.index) {
    guardReport(turn, report)
    return
  }

  const wasMet = state.challenges.isMet
  state.challenges.receive(report)
  if (wasMet || !state.challenges.isMet) return
  if (state.guardedUntilMs !== undefined) {
    onProbeAnswered(turn)
    return
  }

  if (turn.stage === 'sealed') return

  excuseLeader(turn)
  // No window could open meanwhile; relaying the newest proposal again opens one.
  const { top } = state.current.sightings
  if (top !== undefined && currentProof(turn) === null) out.relay.push({ type: 'proposal', proposal: top })
}

export function sendReport(turn: SigningTurn): void {
  const { state, now, out } = turn
  const { challenges } = state
  if (challenges.isMet && !challenges.areOwed) return
  if (!isDue(turn, challenges.reportDueAtMs)) return

  const answers = challenges.takeUnanswered().map(({ signer, challenge }) => ({
    challenge,
    vote: state.lastVotes[signer]?.vote ?? null,
    finalVote: state.lastFinalVotes[signer] ?? null,
  }))
  const content = { timeMs: now.wallMs, challenge: challenges.own, answers, evidence: viewEvidence(state) }
  challenges.onReported(now.monotonicMs)
  out.send.push({ type: 'report', report: { ...content, ...sign(turn, { type: 'report', ...content }) } })
}
