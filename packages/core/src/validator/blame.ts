/** Blaming a view. Only equivocation stops a validator's votes; after any other blame it goes on. */
import type { BlameCause, Equivocation } from '../messages/types.js'
import type { Conflict } from './sightings.js'
import { hasSigner, isDue, persist, type SigningTurn, sign, type Turn } from './state.js'

export function blame(turn: Turn, cause: BlameCause): void {
  const { state, now, out } = turn
  if (!hasSigner(turn) || state.current.ownBlame !== undefined) return
  state.current.dueBlame ??= cause
  if (!isDue(turn, state.current.beganAtMs + state.timeout.backoffMs)) return

  // No blame contradicts another signature, so it needs neither a record nor the guard's leave.
  const { view } = state.record
  state.current.ownBlame = { view, cause, ...sign(turn, { type: 'blame', view, cause }) }
  state.current.blamedAtMs = now.monotonicMs
  out.send.push({ type: 'blame', blame: state.current.ownBlame })
  out.notices.push({ type: 'blamed', view, cause })
}

export function hasEquivocated({ state: { record } }: Pick<Turn, 'state'>): boolean {
  return record.equivocatedView === record.view
}

/** The proof that the current view's leader equivocated, if there is one. */
export function currentProof({ state: { record } }: Pick<Turn, 'state'>): Equivocation | null {
  return record.equivocation?.first.header.view === record.view ? record.equivocation : null
}

export function onConflict(turn: Turn, conflict: Conflict | undefined): void {
  if (conflict === undefined || currentProof(turn) !== null) return
  const { proof } = conflict
  if (proof === null && hasEquivocated(turn)) return

  const { view } = turn.state.record
  persist(turn, { equivocatedView: view, equivocation: proof })
  if (proof !== null) turn.out.relay.push({ type: 'equivocation', equivocation: proof })
  turn.out.notices.push({ type: 'equivocation', view, proof })
  blame(turn, 'equivocation')
}

/** The time until now is not held against the leader. */
export function excuseLeader({ state, now }: Turn): void {
  state.current.progressAtMs = now.monotonicMs
  state.validatedAtMs = now.monotonicMs
}

/** `asOfMs` is a time before which nothing is still queued, so a busy process does not blame for its own delay. */
export function blameIfLate(turn: SigningTurn, asOfMs: number): void {
  const { epoch, context, state, now, out } = turn
  // No block can get a vote before the genesis time, so until then a view cannot be late.
  if (
    state.record.lock.block.height === 0 &&
    now.wallMs + context.timing.clockSkewMs < epoch.genesisHeader.timeMs
  )
    state.current.progressAtMs = now.monotonicMs

  const { progressAtMs, sightings, ownBlame, dueBlame } = state.current
  if (dueBlame !== undefined) blame(turn, dueBlame)
  if ((ownBlame ?? dueBlame) !== undefined || !state.challenges.isMet) return

  const timeoutAtMs = progressAtMs + state.timeout.ms
  // A validator that is still checking blocks is on its way to linking the sighting.
  const unlinkedSinceMs = Math.max(sightings.unlinkedSinceMs ?? Number.POSITIVE_INFINITY, state.validatedAtMs)
  const unlinkedAtMs = unlinkedSinceMs + state.timeout.ms

  if (hasEquivocated(turn)) blame(turn, 'equivocation')
  else if (asOfMs >= timeoutAtMs) blame(turn, 'timeout')
  else if (asOfMs >= unlinkedAtMs) blame(turn, 'unlinked')
  else out.wakeAtMs = Math.min(out.wakeAtMs, timeoutAtMs, unlinkedAtMs)
}
