/** The validator's side of the synchronous rule. It knows no Δ: it reports how long blocks have stood. */
import { compareRank, opensView, parentOf } from '../chain/header.js'
import type { Hash } from '../encoding/hash.js'
import type { Proposal } from '../messages/types.js'
import { hasEquivocated } from './blame.js'
import { maySign } from './guard.js'
import { persist, type SigningTurn, sign } from './state.js'

/** Together these bound what anybody's interests can make a validator sign. */
const ROUND_INTERVAL_MS = 20
const SIGNATURES_PER_ROUND = 4

/** `t_lock` of a block is when a proposal of the same view that carries its certificate has been relayed. */
export function onRelayed(turn: SigningTurn, { header }: Proposal): void {
  const { state, now } = turn
  if (header.view !== state.record.view || opensView(header) || !state.challenges.isMet) return
  state.windows.open(parentOf(header), now.monotonicMs)
  scheduleAttestation(turn)
}

export function onInterest(turn: SigningTurn, durationMs: number): void {
  turn.state.interests.renew(durationMs, turn.now.monotonicMs)
  scheduleAttestation(turn)
}

export function attest(turn: SigningTurn, asOfMs: number): void {
  const { state, now } = turn
  const { interests, windows, record, current } = state
  if (!state.challenges.isMet) return

  const quietUntilMs = current.sightings.linkedAsOf(asOfMs)
  windows.dropUpTo(record.view, current.sightings.unjudgedHeight)
  if (!hasEquivocated(turn) && quietUntilMs !== undefined) windows.extend(record.view, quietUntilMs)
  if (maySign(turn) && now.monotonicMs >= interests.servedAtMs + ROUND_INTERVAL_MS) serveInterests(turn)
  scheduleAttestation(turn)
}

function serveInterests(turn: SigningTurn): void {
  const { state, now, out } = turn
  const { interests, windows } = state

  // An attestation states the whole period, so one serves every interest that comes to the same block.
  const signed = new Set<Hash>()
  for (const interest of interests.active(now.monotonicMs)) {
    const period = windows.longerThan(interest.durationMs)
    if (period === undefined || period.block.hash === interest.attested) continue

    if (!signed.has(period.block.hash)) {
      if (signed.size === SIGNATURES_PER_ROUND) continue
      signed.add(period.block.hash)
      // Usually the vote for the block's child has put this lock on disk already.
      if (compareRank(period.block, state.persistedLock) > 0) persist(turn, {})
      out.send.push({
        type: 'attestation',
        attestation: { ...period, ...sign(turn, { type: 'attestation', ...period }) },
      })
    }
    interest.attested = period.block.hash
    interest.servedAtMs = now.monotonicMs
    interests.servedAtMs = now.monotonicMs
  }
}

/** Asks for a tick when there will be something new to attest. */
function scheduleAttestation(turn: SigningTurn): void {
  const { state, now, out } = turn
  const { interests, windows, record, current } = state
  if (!state.challenges.isMet || !maySign(turn)) return

  // While a sighting is unlinked windows grow only as sightings are linked, so there is no point in looking again at once.
  const isLinked = current.sightings.unlinkedSinceMs === undefined
  const earliestMs = (isLinked ? interests.servedAtMs : now.monotonicMs) + ROUND_INTERVAL_MS

  for (const { durationMs, attested } of interests.active(now.monotonicMs)) {
    const ripe = windows.longerThan(durationMs)
    const isOwed = ripe !== undefined && ripe.block.hash !== attested
    if (!isOwed && hasEquivocated(turn)) continue

    const dueMs = isOwed ? now.monotonicMs : windows.nextRipeAtMs(record.view, durationMs)
    out.wakeAtMs = Math.min(out.wakeAtMs, Math.max(dueMs, earliestMs))
  }
}
