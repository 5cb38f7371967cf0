/**
 * Following a chain from one epoch into the next. Validators move on at `quorum:qr`. A client follows only on the old
 * set's proof under its own rule, or the faults that break the weakest rule could hand the chain to keys of their own.
 */
import { Epoch } from '../chain/epoch.js'
import { hashHandover } from '../chain/handover.js'
import type { Header } from '../chain/header.js'
import { quietPeriodMs, type Rule, toleranceOf } from '../chain/rule.js'
import type { ValidatorIndex } from '../chain/units.js'
import { approvalFault, approvedPower, changeFault } from '../messages/change.js'
import type { Verifier } from '../messages/statement.js'
import { required } from '../required.js'
import { implies, isSigned, ProofError, ruleClaimedBy, strictestRule } from './commit-proof.js'
import type { CommitBasis, Crossing } from './types.js'

/** Why a rule cannot cross yet. */
export interface Obstacle {
  /** What is wanted from more of the old set. */
  readonly lacks: 'votes' | 'attestations' | 'final votes' | 'signatures on the change'
  /** The old validators who have not given it. */
  readonly missing: readonly ValidatorIndex[]
}

const LACKS = { quorum: 'votes', sync: 'attestations', final: 'final votes' } as const

/** Counts the signatures, and checks none. */
export function obstacleTo(rule: Rule, epoch: Epoch, crossing: Crossing): Obstacle | undefined {
  const { header, approval, bases } = crossing
  const missing = (hasSigned: (index: ValidatorIndex, publicKey: string) => boolean): ValidatorIndex[] =>
    epoch.validators.members.flatMap(({ publicKey }, index) => (hasSigned(index, publicKey) ? [] : index))

  if (basisFor(rule, epoch, crossing) === undefined) {
    const own = bases.find(({ kind }) => kind === rule.kind)
    const signers = new Set(own && signersOf(own, rule.kind === 'sync' ? quietPeriodMs(rule.deltaMs) : 0))
    return { lacks: LACKS[rule.kind], missing: missing((index) => signers.has(index)) }
  }
  if (
    !needsApproval(rule, epoch, header) ||
    approvedPower(epoch.handover, approval) > toleranceOf(rule, epoch).safeTo
  )
    return undefined
  const keys = new Set(approval?.signatures.map(({ publicKey }) => publicKey))
  return { lacks: 'signatures on the change', missing: missing((_, publicKey) => keys.has(publicKey)) }
}

export function describeObstacle(epoch: Epoch, { lacks, missing }: Obstacle): string {
  const names = missing.map((index) => epoch.validators.members[index]?.name).join(', ')
  return `it has not crossed from epoch ${epoch.number} to ${epoch.number + 1}, for want of ${lacks} from ${names}`
}

/** The basis on which a rule crosses. Votes of all `n` are safe to the same `qr - 1` faults as `sync`, so they serve it too. */
export function basisFor(rule: Rule, epoch: Epoch, { bases }: Crossing): CommitBasis | undefined {
  const meeting = (wanted: Rule): CommitBasis | undefined =>
    bases.find((basis) => isSigned(basis) && implies(ruleClaimedBy(epoch.validators, basis), wanted))
  return (
    meeting(rule) ?? (rule.kind === 'sync' ? meeting({ kind: 'quorum', power: epoch.totalPower }) : undefined)
  )
}

/** Checks what `rule` relies on, and returns the next epoch or what is still wanted. Throws `ProofError`. */
export function cross(verifier: Verifier, crossing: Crossing, rule: Rule): Epoch | Obstacle {
  const { epoch } = verifier
  const { header, handover } = crossing
  checkClosing(verifier, crossing)
  const obstacle = obstacleTo(rule, epoch, crossing)

  if (obstacle !== undefined) return obstacle

  const basis = required(basisFor(rule, epoch, crossing), 'the basis that meets the rule')
  strictestRule(verifier, { version: 1, header, basis })
  if (needsApproval(rule, epoch, header)) checkApproval(verifier, crossing)
  return Epoch.after(header, handover)
}

/** Checks every signature, as a node does before it keeps a crossing. Throws `ProofError`. */
export function checkCrossing(verifier: Verifier, crossing: Crossing): void {
  const { header, bases } = crossing
  checkClosing(verifier, crossing)
  const kinds = new Set(bases.map(({ kind }) => kind))
  if (!kinds.has('quorum') || kinds.size < bases.length || !bases.every(isSigned))
    throw new ProofError('a crossing needs a quorum proof, and has at most one proof of each kind')
  for (const basis of bases) strictestRule(verifier, { version: 1, header, basis })
  const fault = keptApprovalFault(verifier, crossing)
  if (fault !== undefined) throw new ProofError(fault)
}

/** Late signatures are only ever added to the approval that a node has, so that must be one the block could carry. */
function keptApprovalFault(verifier: Verifier, { header, handover, approval }: Crossing): string | undefined {
  if (header.closing?.by !== 'change')
    return approval === null ? undefined : "the app's handover cannot have signatures"
  if (approval === null) return 'the signatures on the change are missing'
  if (approval.expiresAtMs < header.timeMs) return `the change expired before block ${header.height}`
  return changeFault(verifier, { epochId: verifier.epoch.id, handover, approval })
}

/** Those who have signed all that a basis asks of each, attestations counting from `durationMs`. */
export function signersOf(basis: CommitBasis, durationMs = 0): ValidatorIndex[] {
  switch (basis.kind) {
    case 'genesis':
    case 'epoch':
      return []
    case 'quorum': {
      const voted = new Set(basis.childVotes.map(({ signer }) => signer))
      return basis.votes.flatMap(({ signer }) => (voted.has(signer) ? signer : []))
    }
    case 'sync':
      return basis.blocks.flatMap(({ attestations }) =>
        attestations.flatMap((each) => (each.durationMs >= durationMs ? each.signer : [])),
      )
    case 'final':
      return basis.blocks.flatMap(({ votes }) => votes.map(({ signer }) => signer))
  }
}

/**
 * A valid change has `qr` of the old set behind it, and a rule that is safe has an honest signer who checked that. Only a
 * rule that bears `qr` faults or more must count for itself.
 */
function needsApproval(rule: Rule, epoch: Epoch, header: Header): boolean {
  return header.closing?.by === 'change' && toleranceOf(rule, epoch).safeTo >= epoch.quorum
}

function checkClosing({ chain, epoch }: Verifier, { header, handover }: Crossing): void {
  if (!epoch.owns(header) || !header.closing)
    throw new ProofError(`block ${header.height} is not a closing block of epoch ${epoch.number}`)
  if (header.closing.handoverHash !== hashHandover(handover))
    throw new ProofError(`the handover is not the one that block ${header.height} commits to`)
  if (header.closing.by === 'app' && !chain.genesis.app.setsValidators)
    throw new ProofError(
      "the handover is the app's, and this chain's genesis gives the app no such authority",
    )
}

function checkApproval(verifier: Verifier, { handover, approval }: Crossing): void {
  const fault = approval === null ? undefined : approvalFault(verifier, handover, approval)
  if (fault !== undefined) throw new ProofError(fault)
}
