/** What nodes ask of each other to take a recent state in place of all the blocks before it. */
import { encodedBodyCodec } from '../chain/body.js'
import { type BlockRef, blockRefCodec, headerCodec } from '../chain/header.js'
import { type OutcomeText, outcomesCodec } from '../chain/receipt.js'
import { FORMAT_LIMITS } from '../chain/units.js'
import * as c from '../encoding/codec.js'
import type { Hash } from '../encoding/hash.js'
import type { BlockWithPeaks } from '../proofs/ancestry.js'
import type { CommitBasis, CommitProof, Descendant, SignedDuration } from '../proofs/types.js'
import { hashPathCodec, proposalCodec, signaturesCodec } from './codecs.js'
import type { Proposal, Signed } from './types.js'

export const SNAPSHOT_LIMITS = { blocksPerResponse: 128, entriesPerChunk: 4096 } as const

/** A subtree of the state's trie: all its entries, or the hashes of its children. */
export type StateChunk =
  | {
      readonly type: 'entries'
      readonly entries: readonly { readonly key: Uint8Array; readonly value: Uint8Array }[]
    }
  | { readonly type: 'branches'; readonly branches: number; readonly hashes: readonly Hash[] }

/** A block with what its receiver would otherwise get by executing it on its parent. */
export interface SnapshotBlock {
  readonly proposal: Proposal
  readonly body: Uint8Array
  readonly votes: readonly Signed[]
  readonly outcomes: readonly OutcomeText[]
  readonly peaks: readonly Hash[]
}

export type SnapshotRequest =
  /** The newest block committed under a rule whose state the peer can give. */
  | { readonly type: 'snapshot-offer'; readonly rule: string }
  /** `path` is the hex digits that lead to the subtree. */
  | { readonly type: 'snapshot-state'; readonly block: BlockRef; readonly path: string }
  /** `tip` and its ancestors, in descending order. */
  | { readonly type: 'snapshot-blocks'; readonly tip: BlockRef }
  /** The rest of the outcomes of a block that came with too many for one response. */
  | { readonly type: 'snapshot-outcomes'; readonly block: BlockRef; readonly fromIndex: number }
  /** The path from a block that the asker signed for, however long ago, to `tip`. Its peaks may be left out. */
  | { readonly type: 'snapshot-ancestry'; readonly block: BlockWithPeaks; readonly tip: BlockRef }

/** Null, or an empty list, means that the peer does not have it. */
export type SnapshotResponse =
  | { readonly type: 'snapshot-offer'; readonly proof: CommitProof | null }
  | { readonly type: 'snapshot-state'; readonly chunk: StateChunk | null }
  | { readonly type: 'snapshot-blocks'; readonly blocks: readonly SnapshotBlock[] }
  | { readonly type: 'snapshot-outcomes'; readonly outcomes: readonly OutcomeText[] }
  | { readonly type: 'snapshot-ancestry'; readonly path: readonly Hash[] | null }

const blob = c.bytes(FORMAT_LIMITS.blockBytes)
const descendant: c.Fields<Descendant> = { header: headerCodec, path: hashPathCodec }
const perValidator = <T>(fields: c.Fields<T>): c.Codec<readonly T[]> =>
  c.list(c.struct<T>(fields), FORMAT_LIMITS.validators)

const signedDuration: c.Fields<SignedDuration> = {
  durationMs: c.uint,
  signer: c.uint,
  signature: c.signature,
}

type Typed<T extends CommitBasis> = T extends unknown ? Omit<T, 'kind'> & { readonly type: T['kind'] } : never

const typedBasisCodec = c.union<Typed<CommitBasis>>({
  genesis: {},
  quorum: {
    block: c.struct(descendant),
    votes: signaturesCodec,
    child: headerCodec,
    childVotes: signaturesCodec,
  },
  sync: {
    blocks: perValidator<Descendant & { attestations: readonly SignedDuration[] }>({
      ...descendant,
      attestations: perValidator(signedDuration),
    }),
  },
  final: {
    blocks: perValidator<Descendant & { votes: readonly Signed[] }>({
      ...descendant,
      votes: signaturesCodec,
    }),
  },
  epoch: { block: c.struct(descendant) },
})

export const basisCodec: c.Codec<CommitBasis> = {
  write: (writer, { kind, ...rest }) =>
    typedBasisCodec.write(writer, { type: kind, ...rest } as Typed<CommitBasis>),
  read(reader) {
    const { type, ...rest } = typedBasisCodec.read(reader)
    return { kind: type, ...rest } as CommitBasis
  },
}

const commitProofCodec = c.struct<Omit<CommitProof, 'crossings'>>({
  version: c.version('a commit proof', 1),
  header: headerCodec,
  basis: basisCodec,
})

const chunkCodec = c.union<StateChunk>({
  entries: {
    entries: c.list(
      c.struct<{ key: Uint8Array; value: Uint8Array }>({ key: blob, value: blob }),
      SNAPSHOT_LIMITS.entriesPerChunk,
    ),
  },
  branches: { branches: c.uint, hashes: c.list(c.hash, 16) },
})

export const snapshotBlockCodec: c.Codec<SnapshotBlock> = c.struct<SnapshotBlock>({
  proposal: proposalCodec,
  body: encodedBodyCodec,
  votes: signaturesCodec,
  outcomes: outcomesCodec,
  peaks: hashPathCodec,
})

export const snapshotRequests: c.Variants<SnapshotRequest> = {
  'snapshot-offer': { rule: c.text(64) },
  'snapshot-state': { block: blockRefCodec, path: c.text(64) },
  'snapshot-blocks': { tip: blockRefCodec },
  'snapshot-outcomes': { block: blockRefCodec, fromIndex: c.uint },
  'snapshot-ancestry': {
    block: c.struct<BlockWithPeaks>({ height: c.uint, hash: c.hash, peaks: hashPathCodec }),
    tip: blockRefCodec,
  },
}

export const snapshotResponses: c.Variants<SnapshotResponse> = {
  'snapshot-offer': { proof: c.nullable(commitProofCodec) },
  'snapshot-state': { chunk: c.nullable(chunkCodec) },
  'snapshot-blocks': { blocks: c.list(snapshotBlockCodec, SNAPSHOT_LIMITS.blocksPerResponse) },
  'snapshot-outcomes': { outcomes: outcomesCodec },
  'snapshot-ancestry': { path: c.nullable(hashPathCodec) },
}
