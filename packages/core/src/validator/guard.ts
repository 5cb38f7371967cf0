/**
 * The signer's guard. A signature of this validator's key that outranks its record means that the record was
 * lost or restored, or that another process holds the key. The validator takes that signature into its record
 * as its own, and signs nothing until no newer one has appeared for a while. A stalled chain gives another
 * process nothing to sign, so meanwhile it keeps issuing challenges, which one that is signing answers.
 */
import { type BlockId, compareRank } from '../chain/header.js'
import type { ValidatorIndex } from '../chain/units.js'
import type { FinalVote, Report, Status, Vote } from '../messages/types.js'
import type { SigningRecord } from './signing-record.js'
import { isDue, persist, type SigningTurn, type Turn } from './state.js'

/** How many base timeouts must pass with no sign of another signer. */
const QUIET_TIMEOUTS = 2.5
export const PROBE_INTERVAL_MS = 1000

export function maySign({ context, state, stage }: SigningTurn): boolean {
  if (stage === 'joining') return false
  return !context.signer.guard || (state.challenges.isMet && state.guardedUntilMs === undefined)
}

export function releaseGuard(turn: SigningTurn): void {
  const { context, state, now, out } = turn
  const { challenges, guardedUntilMs } = state
  if (guardedUntilMs === undefined) return

  if (!challenges.isMet) {
    // Out of touch with the network, it would not hear another signer either.
    if (now.monotonicMs - challenges.issuedAtMs > state.patienceMs) extendHold(turn)
  } else if (isDue(turn, guardedUntilMs)) {
    state.guardedUntilMs = undefined
    state.patienceMs = PROBE_INTERVAL_MS
    out.notices.push({ type: 'unguarded' })
  } else if (isDue(turn, challenges.issuedAtMs + PROBE_INTERVAL_MS)) {
    challenges.issue(context.signer.index, now.monotonicMs)
  }
}

/** A quorum has answered. If that is as fast as the links go, the next challenge must not prolong the hold again. */
export function onProbeAnswered({ state, now }: SigningTurn): void {
  const tookMs = now.monotonicMs - state.challenges.issuedAtMs
  if (tookMs > state.patienceMs) state.patienceMs *= 2
}

/** A report under this validator's own key: its own, or that of another process. */
export function guardReport(turn: SigningTurn, report: Report): void {
  const { challenges } = turn.state
  if (isGuarded(turn, report.signer) && challenges.takeOwnAnswer(report))
    hold(turn, {}, 'an answer from another running process')
  if (maySign(turn) && !challenges.isOwn(report.challenge)) challenges.receive(report)
}

export function guardVote(turn: Turn, vote: Vote): void {
  if (!isGuarded(turn, vote.signer) || !outranks(vote.block, turn.state.record.lastVote?.block)) return
  hold(turn, { lastVote: vote }, `a vote for ${describe(vote.block)}`)
}

export function guardProposal(turn: Turn, block: BlockId): void {
  if (
    !isGuarded(turn, turn.validators.leaderOf(block.view)) ||
    !outranks(block, turn.state.record.lastProposal)
  )
    return
  hold(turn, { lastProposal: block }, `a proposal of ${describe(block)}`)
}

export function guardFinalVote(turn: Turn, vote: FinalVote): void {
  const recordedHeight = turn.state.record.lastFinalVote?.block.height ?? 0
  if (!isGuarded(turn, vote.signer) || vote.block.height <= recordedHeight) return
  hold(turn, { lastFinalVote: vote }, `a final vote for ${describe(vote.block)}`)
}

export function guardStatus(turn: Turn, status: Status): void {
  if (!isGuarded(turn, status.signer) || status.view <= (turn.state.record.lastStatus?.view ?? 0)) return
  hold(turn, { lastStatus: status }, `a status for view ${status.view}`)
}

function hold(turn: Turn, adopted: Partial<SigningRecord>, found: string): void {
  if (turn.state.guardedUntilMs === undefined) turn.out.notices.push({ type: 'guarded', found })
  extendHold(turn)
  persist(turn, adopted)
}

function extendHold({ context, state, now }: Turn): void {
  state.guardedUntilMs = now.monotonicMs + QUIET_TIMEOUTS * context.timing.timeoutMs
}

function isGuarded({ context: { signer } }: Turn, index: ValidatorIndex): boolean {
  return signer?.guard === true && signer.index === index
}

function outranks(block: BlockId, recorded: BlockId | null | undefined): boolean {
  return recorded === null || recorded === undefined || compareRank(block, recorded) > 0
}

function describe({ height, view }: BlockId): string {
  return `block ${height} in view ${view}`
}
