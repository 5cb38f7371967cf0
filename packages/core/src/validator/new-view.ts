/** Leaving a view, and the status that opens the next. One validator's claim never moves another. */
import type { View } from '../chain/units.js'
import { BLAME_CAUSES, type Blame, type BlameCause, type BlameCertificate } from '../messages/types.js'
import { maySign } from './guard.js'
import { newViewState, persist, type SigningTurn, sign, type Turn } from './state.js'

/** A view with fewer certificates than this committed nothing. */
const CERTIFICATES_TO_COMMIT = 2

export function onBlame(turn: Turn, blame: Blame): void {
  const { validators, state } = turn
  state.blames.add(blame)

  const blames = state.blames.of(blame.view)
  if (!validators.isQuorum(blames)) return
  const signed = blames.map(({ cause, signer, signature }) => ({ cause, signer, signature }))
  onBlameCertificate(turn, { view: blame.view, blames: signed })
}

export function onBlameCertificate(turn: Turn, certificate: BlameCertificate): void {
  const { state, out } = turn
  if (certificate.view < state.record.view) return

  out.relay.push({ type: 'blame-certificate', certificate })
  state.timeout.onViewEnded(turn.now.monotonicMs - state.current.beganAtMs)
  if (state.current.certificateCount < CERTIFICATES_TO_COMMIT) state.timeout.onFailedView()
  enterView(turn, certificate.view + 1, certificate)
}

/** The caller relays whatever showed that the view has begun. */
export function enterView(turn: Turn, view: View, entry: BlameCertificate | null): void {
  const { context, state, now, out } = turn
  persist(turn, { view, entry, equivocation: null })
  state.current = newViewState(context.tree, state.limits, view, now.monotonicMs)
  state.blames.enter(view)
  state.statuses.enter(view)
  out.notices.push({ type: 'view', view, cause: entry === null ? 'jump' : commonestCause(entry) })
}

/** Sends the lock to the view's leader, unless the view is already under way. */
export function sendStatus(turn: SigningTurn): void {
  const { state, now, out } = turn
  const { view, lock, lastStatus, lastVote } = state.record
  const signedUpTo = Math.max(lastStatus?.view ?? 0, lastVote?.block.view ?? 0)
  if (view <= signedUpTo || !state.current.sightings.isEmpty || !maySign(turn)) return
  // A record that was lost or restored has too low a lock until the answers have raised it, guard or no guard.
  if (view > 1 && !state.challenges.isMet) return

  const status = { view, lock, ...sign(turn, { type: 'status', view, lock: lock.block }) }
  persist(turn, { lastStatus: status })
  state.sentAtMs = now.monotonicMs
  out.send.push({ type: 'status', status })
}

function commonestCause({ blames }: BlameCertificate): BlameCause {
  const count = (cause: BlameCause): number => blames.filter((blame) => blame.cause === cause).length
  return BLAME_CAUSES.reduce((best, cause) => (count(cause) > count(best) ? cause : best))
}
