/** What validators sign, and the certificates made of it. All of it is plain JSON. */
import type { BlockId, Header } from '../chain/header.js'
import type { Signature, ValidatorIndex, View } from '../chain/units.js'
import type { Hash } from '../encoding/hash.js'

export interface Signed {
  readonly signer: ValidatorIndex
  readonly signature: Signature
}

export interface Vote extends Signed {
  readonly block: BlockId
}

/** `qr` of votes, in ascending order of signer. The genesis block's has none. */
export interface Certificate {
  readonly block: BlockId
  readonly votes: readonly Signed[]
}

/** A header with the signature of its view's leader. */
export interface SignedHeader {
  readonly header: Header
  readonly signature: Signature
}

/** A validator's lock on entering a view, as a status set holds it. */
export interface SignedLock extends Signed {
  readonly lock: BlockId
}

export interface Proposal extends SignedHeader {
  /** The certificate of the block that the header names as its parent. */
  readonly parentVotes: readonly Signed[]
  /** The status set if this block opens its view, otherwise empty. */
  readonly statuses: readonly SignedLock[]
}

export interface Status extends Signed {
  readonly view: View
  readonly lock: Certificate
}

export const BLAME_CAUSES = ['timeout', 'equivocation', 'invalid-block', 'unlinked', 'censorship'] as const
export type BlameCause = (typeof BLAME_CAUSES)[number]

export interface SignedCause extends Signed {
  readonly cause: BlameCause
}

export interface Blame extends SignedCause {
  readonly view: View
}

export interface BlameCertificate {
  readonly view: View
  readonly blames: readonly SignedCause[]
}

/** Two headers of one view that cannot lie on one chain. */
export interface Equivocation {
  readonly first: SignedHeader
  readonly second: SignedHeader
}

/** The signer saw no disturbance in the block's view for more than `durationMs` after locking it. */
export interface Attestation extends Signed {
  readonly block: BlockId
  readonly durationMs: number
}

/** The signer has moved its permanent lock to this block. */
export type FinalVote = Vote

/** What a validator knows of its view. Each part carries its own signatures. */
export interface ViewEvidence {
  readonly lock: Certificate
  /** The blame certificate that began the view, until a block of the view is certified. */
  readonly entry: BlameCertificate | null
  /** The view's highest proposal. */
  readonly proposal: Proposal | null
  readonly equivocation: Equivocation | null
}

/** A reply to a challenge, with the newest signatures of the asker that the answering validator has seen. */
export interface Answer {
  readonly challenge: Hash
  readonly vote: Vote | null
  readonly finalVote: FinalVote | null
}

/** How validators exchange evidence after a start or a stall. A challenge proves that an answer is fresh. */
export interface Report extends Signed {
  readonly timeMs: number
  readonly challenge: Hash | null
  readonly answers: readonly Answer[]
  readonly evidence: ViewEvidence
}

/** Shows that a higher block has another ancestor, `ancestorHash`, at the height of a lower one. */
export interface ForkWitness {
  readonly header: Header
  readonly ancestorHash: Hash
  readonly path: readonly Hash[]
}

/** Two votes of one signer for conflicting blocks. A witness is needed when their heights differ. */
export interface ConflictingVotes {
  readonly lower: Vote
  readonly higher: Vote
  readonly witness: ForkWitness | null
}

/** Proof that one validator broke the protocol, checkable with its epoch's validator set alone. */
export type Evidence =
  | ({ readonly type: 'double-proposal' } & Equivocation)
  | ({ readonly type: 'double-vote' } & ConflictingVotes)
  | ({ readonly type: 'conflicting-final-votes' } & ConflictingVotes)

/** A vote, and its signer's status for a later view, whose lock ranks below the parent of the block voted for. */
export interface FalseStatus {
  readonly type: 'false-status'
  readonly vote: Vote
  readonly header: Header
  readonly status: SignedLock & { readonly view: View }
}

/** Nodes find and pass on `Evidence`. A false status is put together by an auditor, from what they have kept. */
export type AnyEvidence = Evidence | FalseStatus

/** A block with the votes that a node holds for it. The witness is for the height that the node was asked about. */
export interface VotedHeader {
  readonly header: Header
  readonly votes: readonly Signed[]
  readonly witness: ForkWitness | null
}

/** What a node has kept that bears on one committed block. */
export interface AuditRecords {
  /** Of that block's view: those at its height and the next, and higher ones that open the view. */
  readonly blocks: readonly VotedHeader[]
  /** First proposals of later views, whose status sets have a lock below it. */
  readonly openers: readonly Proposal[]
  /** The first view that `openers` does not cover. */
  readonly next: View
}
