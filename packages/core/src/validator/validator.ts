import type { BlockId } from '../chain/header.js'
import type { FinalVote, Proposal, Report } from '../messages/types.js'
import { partsOfReport } from '../messages/validity.js'
import type { Broadcast } from '../messages/wire.js'
import { attest, onInterest, onRelayed } from './attest.js'
import { blame, blameIfLate, currentProof, excuseLeader, onConflict } from './blame.js'
import { Challenges } from './challenges.js'
import type { Now, Output, ValidatorContext, ValidatorEvent } from './events.js'
import { noticeStall, onReport, sendReport, viewEvidence } from './exchange.js'
import { onCommitted, onFinalVote, signFinalVote } from './final-vote.js'
import { PROBE_INTERVAL_MS, releaseGuard } from './guard.js'
import { Interests } from './interests.js'
import { onBuilt, requestBuild } from './lead.js'
import { VALIDATOR_LIMITS } from './limits.js'
import { onCertificate, onStatus, onVote } from './lock.js'
import { onBlame, onBlameCertificate, sendStatus } from './new-view.js'
import { onProposal } from './proposal.js'
import { QuietWindows } from './quiet-windows.js'
import { isDecisive, isUseful } from './relevance.js'
import { resend } from './resend.js'
import type { SigningRecord } from './signing-record.js'
import { hasSigner, newViewState, type SigningTurn, type State, type Turn } from './state.js'
import { Timeout } from './timeout.js'
import { ViewTallies } from './view-tallies.js'
import { onValidated, standsBy, voteForCandidates } from './vote.js'
import { VotePool } from './vote-pool.js'

/** The longest that a running validator goes without an event. */
const TICK_MS = 250
/** What may still add to a sealed epoch's proofs, or ask for an answer. */
const KEPT_WHEN_SEALED: readonly Broadcast['type'][] = ['vote', 'final', 'attestation', 'report', 'evidence']

/**
 * The Flexible BFT validator: a deterministic state machine with no I/O. It certifies blocks and never
 * commits one. Each rule is a function in a file of this folder.
 */
export class Validator {
  private readonly state: State

  /** `record` is the last one that was written, or `firstRecord`. */
  constructor(
    private readonly context: ValidatorContext,
    record: SigningRecord,
    now: Now,
  ) {
    this.state = initialState(context, record, now)
  }

  step(event: ValidatorEvent, now: Now): Output {
    const { context, state } = this
    const wakeAtMs = now.monotonicMs + TICK_MS
    const out: Output = {
      relay: [],
      record: undefined,
      send: [],
      early: undefined,
      build: undefined,
      wakeAtMs,
      notices: [],
    }
    const { epoch, validators } = context.verifier
    const turn: Turn = { epoch, stage: context.stage(), validators, context, state, now, out }

    // A block that was slow to build is proposed all the same: dropping it would only have it built again.
    if (event.type === 'built' && hasSigner(turn) && turn.stage !== 'sealed') onBuilt(turn, event.header)
    if (hasSigner(turn)) noticeStall(turn)
    state.steppedAt = now
    if (turn.stage === 'sealed') reactSealed(turn, event)
    else react(turn, event)
    if (hasSigner(turn)) act(turn)

    if (out.record !== undefined) {
      out.record = state.record
      state.persistedLock = state.record.lock.block
    }
    return out
  }

  /** Its lock may be ahead of the one last written. */
  get record(): SigningRecord {
    return this.state.record
  }

  get isSealed(): boolean {
    return this.context.stage() === 'sealed'
  }

  get timeoutMs(): number {
    return this.state.timeout.ms
  }

  /** The current view's highest proposal, unless its leader is proved to have equivocated. */
  get newestProposal(): Proposal | undefined {
    return currentProof({ state: this.state }) === null ? this.state.current.sightings.top : undefined
  }

  get signing(): 'observer' | 'waiting' | 'guarded' | 'active' {
    if (this.context.signer === undefined) return 'observer'
    if (this.state.guardedUntilMs !== undefined) return 'guarded'
    return this.state.challenges.isMet ? 'active' : 'waiting'
  }

  get lastVotes(): (BlockId | undefined)[] {
    return this.context.verifier.validators.publicKeys.map(
      (_, index) => this.state.lastVotes[index]?.vote.block,
    )
  }

  /** Whether a message is worth checking. */
  cares(message: Broadcast): boolean {
    if (this.isSealed) return KEPT_WHEN_SEALED.includes(message.type) && isUseful(this.state, message)
    return isDecisive(this.state, message) || isUseful(this.state, message)
  }

  /** Whether safety may rest on a message, so that it must be checked and handled whatever the limits. */
  needs(message: Broadcast): boolean {
    return isDecisive(this.state, message) && !this.isSealed
  }

  /** Whether a report answers the challenge that this validator is waiting on. */
  awaits({ answers }: Report): boolean {
    return answers.some((answer) => this.state.challenges.isAwaited(answer))
  }

  /** Whether its signer is known to have given a final vote to a higher block. */
  isSuperseded({ signer, block }: FinalVote): boolean {
    return block.height < (this.state.lastFinalVotes[signer]?.block.height ?? 0)
  }

  /** Whether a block was proposed in the current view, by a leader not proved to have equivocated. */
  expects(block: BlockId): boolean {
    const { state } = this
    return (
      block.view === state.record.view &&
      state.current.sightings.hasHeader(block) &&
      currentProof({ state }) === null &&
      !this.isSealed
    )
  }

  /** Whether its vote for this block could still be signed now. */
  standsBy(block: BlockId): boolean {
    return standsBy({ state: this.state }, block)
  }

  /** What a peer that has lost messages needs in order to stand where this validator does. */
  repairMessages(): Broadcast[] {
    const { record, blames, statuses, lastVotes, lastFinalVotes, current } = this.state
    const messages = partsOfReport({ evidence: viewEvidence(this.state), answers: [] })
    for (const blame of blames.of(record.view)) messages.push({ type: 'blame', blame })
    for (const status of current.sightings.isEmpty ? statuses.of(record.view) : [])
      messages.push({ type: 'status', status })
    for (const last of lastVotes) if (last !== undefined) messages.push({ type: 'vote', vote: last.vote })
    for (const vote of lastFinalVotes) if (vote !== undefined) messages.push({ type: 'final', vote })
    return messages
  }
}

function react(turn: Turn, event: ValidatorEvent): void {
  if (event.type === 'message') onMessage(turn, event.message)
  if (event.type === 'validated') onValidated(turn, event.block)
  if (event.type === 'committed') onCommitted(turn, event.block)
  if (event.type === 'accused' && event.view === turn.state.record.view) blame(turn, event.cause)
  if (!hasSigner(turn)) return

  if (event.type === 'relayed') onRelayed(turn, event.proposal)
  if (event.type === 'tick') {
    if (turn.stage === 'open') blameIfLate(turn, event.asOfMs)
    else excuseLeader(turn)
    attest(turn, event.asOfMs)
    if (turn.stage === 'open') resend(turn)
  }
}

/** No view, lock or window moves, so keys that leak later can do nothing here. */
function reactSealed(turn: Turn, event: ValidatorEvent): void {
  if (event.type === 'committed') onCommitted(turn, event.block)
  if (event.type !== 'message') return

  const { message } = event
  for (const part of message.type === 'report' ? partsOfReport(message.report) : [message])
    if (part.type === 'final') onFinalVote(turn, part.vote)
  if (message.type === 'report' && hasSigner(turn)) onReport(turn, message.report)
}

function onMessage(turn: Turn, message: Broadcast): void {
  switch (message.type) {
    case 'proposal':
      onProposal(turn, message.proposal)
      break
    case 'certificate':
      onCertificate(turn, message.certificate)
      break
    case 'equivocation': {
      const proof = message.equivocation
      if (proof.first.header.view === turn.state.record.view) onConflict(turn, { proof })
      break
    }
    case 'vote':
      onVote(turn, message.vote)
      break
    case 'final':
      onFinalVote(turn, message.vote)
      break
    case 'blame':
      onBlame(turn, message.blame)
      break
    case 'blame-certificate':
      onBlameCertificate(turn, message.certificate)
      break
    case 'status':
      onStatus(turn, message.status)
      break
    case 'interest':
      if (hasSigner(turn)) onInterest(turn, message.durationMs)
      break
    case 'report':
      for (const part of partsOfReport(message.report)) onMessage(turn, part)
      if (hasSigner(turn)) onReport(turn, message.report)
      break
  }
}

/** Signs whatever the state now allows. */
function act(turn: SigningTurn): void {
  releaseGuard(turn)
  if (turn.stage !== 'sealed') {
    sendStatus(turn)
    voteForCandidates(turn)
  }
  signFinalVote(turn)
  sendReport(turn)
  if (turn.stage === 'open') requestBuild(turn)
}

function initialState(context: ValidatorContext, record: SigningRecord, now: Now): State {
  const nowMs = now.monotonicMs
  const limits = context.limits ?? VALIDATOR_LIMITS
  const current = newViewState(context.tree, limits, record.view, nowMs)
  if (record.lock.block.view === record.view) current.sightings.addCertified(record.lock.block, nowMs)

  const challenges = new Challenges(context.verifier.validators, context.seed)
  if (context.signer !== undefined) challenges.issue(context.signer.index, nowMs)

  return {
    limits,
    record,
    persistedLock: record.lock.block,
    current,
    votes: new VotePool(),
    blames: new ViewTallies(record.view),
    statuses: new ViewTallies(record.view),
    lastVotes: [],
    lastFinalVotes: [],
    timeout: new Timeout(context.timing),
    windows: new QuietWindows(limits.locksPerViewMax),
    interests: new Interests(limits.exactDurationsMax),
    challenges,
    unfinalized: undefined,
    guardedUntilMs: undefined,
    patienceMs: PROBE_INTERVAL_MS,
    finalizedAtMs: Number.NEGATIVE_INFINITY,
    validatedAtMs: nowMs,
    sentAtMs: Number.NEGATIVE_INFINITY,
    steppedAt: now,
  }
}
