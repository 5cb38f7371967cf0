/**
 * Whether a message is well formed and well signed. The answer depends on the epoch alone, so an honest
 * node never forwards what another would refuse. Each function returns the fault, or undefined; the
 * signature checks come last.
 */
import { compareRank, type Header, idOf, opensView, parentOf, type Rank, sameBlock } from '../chain/header.js'
import { DELTA_MS_MAX, quietPeriodMs } from '../chain/rule.js'
import type { ValidatorIndex } from '../chain/units.js'
import { UINT_MAX } from '../encoding/bytes.js'
import { provesAncestry } from '../proofs/ancestry.js'
import type { Statement, Verifier } from './statement.js'
import type * as m from './types.js'
import type { Broadcast } from './wire.js'

export type Fault = string | undefined

export function messageFault(verifier: Verifier, message: Broadcast): Fault {
  switch (message.type) {
    case 'proposal':
      return proposalFault(verifier, message.proposal)
    case 'certificate':
      return certificateFault(verifier, message.certificate)
    case 'equivocation':
      return equivocationFault(verifier, message.equivocation)
    case 'vote':
    case 'final':
      return voteFault(verifier, message.type, message.vote)
    case 'blame':
      return signatureFault(verifier, { type: 'blame', ...message.blame }, message.blame)
    case 'blame-certificate':
      return blameCertificateFault(verifier, message.certificate)
    case 'status':
      return statusFault(verifier, message.status)
    case 'report':
      return reportFault(verifier, message.report)
    case 'attestation':
      return signatureFault(verifier, { type: 'attestation', ...message.attestation }, message.attestation)
    case 'interest':
      return message.durationMs > quietPeriodMs(DELTA_MS_MAX) ? 'no rule has so long a duration' : undefined
    case 'evidence':
      return evidenceFault(verifier, message.evidence)
  }
}

/** Ascending order is the one encoding of a set, and shows that no signer is counted twice. */
export function signaturesFault<T extends m.Signed>(
  verifier: Verifier,
  list: readonly T[],
  statementOf: (signed: T) => Statement,
): Fault {
  let previous = -1
  for (const { signer } of list) {
    if (signer >= verifier.validators.count) return `signer ${signer} is not a validator`
    if (signer <= previous) return `signer ${signer} is repeated or out of order`
    previous = signer
  }
  for (const signed of list) {
    const fault = signatureFault(verifier, statementOf(signed), signed)
    if (fault !== undefined) return fault
  }
  return undefined
}

export function certificateFault(verifier: Verifier, { block, votes }: m.Certificate): Fault {
  if (!isAboveGenesis(verifier, block)) {
    return sameBlock(block, verifier.epoch.genesisBlock) && votes.length === 0
      ? undefined
      : 'not the genesis block'
  }
  return quorumFault(verifier, votes, () => ({ type: 'vote', block }))
}

export function proposalFault(verifier: Verifier, proposal: m.Proposal): Fault {
  const { header, parentVotes } = proposal
  if (!isAboveGenesis(verifier, header)) return 'only the genesis block has height or view 0'
  if (header.parentView > header.view) return 'the parent is from a later view'
  return (
    leaderFault(verifier, proposal) ??
    certificateFault(verifier, { block: parentOf(header), votes: parentVotes }) ??
    statusSetFault(verifier, proposal)
  )
}

/** With its parent's certificate, an early header that has no fault is a proposal that has none. */
export function earlyHeaderFault(verifier: Verifier, early: m.SignedHeader): Fault {
  const { view, height, parentView } = early.header
  if (view === 0 || height < 2 || parentView !== view) return 'the parent is not of the same view'
  return leaderFault(verifier, early)
}

/** Vote rule 4: a view's first block extends a certificate that ranks as high as every lock in a status set. */
function statusSetFault(verifier: Verifier, { header, statuses }: m.Proposal): Fault {
  if (!opensView(header)) return statuses.length === 0 ? undefined : 'a status set in the middle of a view'

  const parent = parentOf(header)
  if (statuses.some(({ lock }) => compareRank(lock, parent) > 0))
    return 'the parent ranks below a reported lock'
  return quorumFault(verifier, statuses, ({ lock }) => ({ type: 'status', view: header.view, lock }))
}

function statusFault(verifier: Verifier, status: m.Status): Fault {
  const { view, lock } = status
  if (lock.block.view >= view) return 'a status reports a lock from the view that it opens'
  return (
    signatureFault(verifier, { type: 'status', view, lock: lock.block }, status) ??
    certificateFault(verifier, lock)
  )
}

function blameCertificateFault(verifier: Verifier, { view, blames }: m.BlameCertificate): Fault {
  if (view >= UINT_MAX) return 'no view follows this one'
  return quorumFault(verifier, blames, ({ cause }) => ({ type: 'blame', view, cause }))
}

function reportFault(verifier: Verifier, report: m.Report): Fault {
  if (report.answers.length > verifier.validators.count) return 'more answers than there are validators'
  let fault = signatureFault(verifier, { type: 'report', ...report }, report)
  for (const part of partsOfReport(report)) fault ??= messageFault(verifier, part)
  return fault
}

/** The messages that a report carries. */
export function partsOfReport({ evidence, answers }: Pick<m.Report, 'evidence' | 'answers'>): Broadcast[] {
  const { lock, entry, proposal, equivocation } = evidence
  const parts: Broadcast[] = [{ type: 'certificate', certificate: lock }]
  if (entry !== null) parts.push({ type: 'blame-certificate', certificate: entry })
  if (proposal !== null) parts.push({ type: 'proposal', proposal })
  if (equivocation !== null) parts.push({ type: 'equivocation', equivocation })
  for (const { vote, finalVote } of answers) {
    if (vote !== null) parts.push({ type: 'vote', vote })
    if (finalVote !== null) parts.push({ type: 'final', vote: finalVote })
  }
  return parts
}

/**
 * Whether two headers of one view show by themselves that neither extends the other. Any two conflicting
 * blocks of a view lead back to such a pair: their branches either part within the view, at one height, or
 * begin it with different blocks.
 */
export function headersConflict(a: Header, b: Header): boolean {
  const [lower, higher] = a.height <= b.height ? [a, b] : [b, a]
  const lowerHash = idOf(lower).hash
  if (a.view !== b.view || lowerHash === idOf(higher).hash) return false

  if (lower.height === higher.height || opensView(higher)) return true
  return higher.height === lower.height + 1 && higher.parentHash !== lowerHash
}

function equivocationFault(verifier: Verifier, { first, second }: m.Equivocation): Fault {
  if (!headersConflict(first.header, second.header)) return 'the headers do not conflict'
  return leaderFault(verifier, first) ?? leaderFault(verifier, second)
}

export function evidenceFault(verifier: Verifier, evidence: m.AnyEvidence): Fault {
  if (evidence.type === 'double-proposal') return equivocationFault(verifier, evidence)
  if (evidence.type === 'false-status') return falseStatusFault(verifier, evidence)

  const { lower, higher } = evidence
  const type = evidence.type === 'double-vote' ? 'vote' : 'final'
  if (lower.signer !== higher.signer) return 'the votes have different signers'
  if (type === 'vote' && lower.block.view !== higher.block.view) return 'the votes are from different views'
  return forkFault(evidence) ?? voteFault(verifier, type, lower) ?? voteFault(verifier, type, higher)
}

export function accusedBy(verifier: Pick<Verifier, 'validators'>, evidence: m.AnyEvidence): ValidatorIndex {
  if (evidence.type === 'double-proposal') return verifier.validators.leaderOf(evidence.first.header.view)
  return (evidence.type === 'false-status' ? evidence.vote : evidence.lower).signer
}

/** A vote is the promise that its signer is locked on the block's parent, and a lock never falls. */
function falseStatusFault(verifier: Verifier, { vote, header, status }: m.FalseStatus): Fault {
  const { view, lock } = status
  if (vote.signer !== status.signer) return 'the vote and the status have different signers'
  if (!sameBlock(idOf(header), vote.block)) return 'the header is not that of the block voted for'
  if (view <= header.view) return 'the status is not for a later view than the vote'
  if (compareRank(lock, parentOf(header)) >= 0) return "the lock ranks as high as the block's parent"
  return voteFault(verifier, 'vote', vote) ?? signatureFault(verifier, { type: 'status', view, lock }, status)
}

function forkFault({ lower, higher, witness }: m.ConflictingVotes): Fault {
  const { height, hash } = lower.block
  if (witness === null) {
    return height === higher.block.height && hash !== higher.block.hash
      ? undefined
      : 'the blocks do not conflict'
  }
  const forked =
    sameBlock(idOf(witness.header), higher.block) &&
    witness.ancestorHash !== hash &&
    provesAncestry({ height, hash: witness.ancestorHash }, witness.header, witness.path)
  return forked ? undefined : 'the witness does not show a fork'
}

function voteFault(verifier: Verifier, type: 'vote' | 'final', vote: m.Vote): Fault {
  if (!isAboveGenesis(verifier, vote.block)) return 'nobody votes for the genesis block'
  return signatureFault(verifier, { type, block: vote.block }, vote)
}

function isAboveGenesis({ epoch }: Verifier, { view, height }: Rank): boolean {
  return view > 0 && height > epoch.genesisBlock.height
}

function leaderFault(verifier: Verifier, { header, signature }: m.SignedHeader): Fault {
  const signer = verifier.validators.leaderOf(header.view)
  return signatureFault(verifier, { type: 'proposal', block: idOf(header) }, { signer, signature })
}

function quorumFault<T extends m.Signed>(
  verifier: Verifier,
  list: readonly T[],
  statementOf: (signed: T) => Statement,
): Fault {
  const { validators } = verifier
  const power = validators.powerOf(list)
  if (power < validators.quorum)
    return `the signers have power ${power}, and a quorum is ${validators.quorum}`
  return signaturesFault(verifier, list, statementOf)
}

function signatureFault(verifier: Verifier, statement: Statement, signed: m.Signed): Fault {
  if (verifier.accepts(statement, signed)) return undefined
  return `the ${statement.type} signature of validator ${signed.signer} is not valid on this chain`
}
