import type { Approval, Handover } from '../chain/handover.js'
import type { Header } from '../chain/header.js'
import type { Hash } from '../encoding/hash.js'
import type { Signed } from '../messages/types.js'

/** The proved block itself, with an empty path, or a descendant with the path from the proved block to it. */
export interface Descendant {
  readonly header: Header
  readonly path: readonly Hash[]
}

export interface SignedDuration extends Signed {
  readonly durationMs: number
}

/** Signatures are in ascending order of signer within each list. */
export type CommitBasis =
  | { readonly kind: 'genesis' }
  /** The block began the epoch that the client has reached, so it has been committed under the client's rule. */
  | { readonly kind: 'epoch'; readonly block: Descendant }
  | {
      readonly kind: 'quorum'
      readonly block: Descendant
      readonly votes: readonly Signed[]
      readonly child: Header
      readonly childVotes: readonly Signed[]
    }
  | {
      readonly kind: 'sync'
      readonly blocks: readonly (Descendant & { readonly attestations: readonly SignedDuration[] })[]
    }
  | {
      readonly kind: 'final'
      readonly blocks: readonly (Descendant & { readonly votes: readonly Signed[] })[]
    }

/** Shows that the block with this header is committed. Its size is logarithmic in the chain's length. */
export interface CommitProof {
  readonly version: 1
  readonly header: Header
  readonly basis: CommitBasis
  /** From a checkpoint to the epoch whose validators signed the basis. Only JSON has them. */
  readonly crossings?: readonly Crossing[] | undefined
}

/** A closing block, with what shows it to be committed. */
export interface Crossing {
  readonly version: 1
  readonly header: Header
  readonly handover: Handover
  /** Null if the app made the handover. It may have gained signatures since the block. */
  readonly approval: Approval | null
  /** At most one of each kind. */
  readonly bases: readonly CommitBasis[]
}

/** A basis that rests on signatures. */
export type SignedBasis = Exclude<CommitBasis, { kind: 'genesis' | 'epoch' }>
