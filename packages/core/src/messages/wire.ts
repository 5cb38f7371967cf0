/** What nodes send each other. */
import { encodedBodyCodec, type Tx, txCodec } from '../chain/body.js'
import { type SignedChange, signedChangeCodec } from '../chain/handover.js'
import { type BlockRef, blockRefCodec } from '../chain/header.js'
import type { Height } from '../chain/units.js'
import * as c from '../encoding/codec.js'
import type { Hash } from '../encoding/hash.js'
import { type Closure, closureCodec } from './closure.js'
import * as codecs from './codecs.js'
import {
  type SnapshotRequest,
  type SnapshotResponse,
  snapshotRequests,
  snapshotResponses,
} from './snapshot.js'
import type * as m from './types.js'

/** Peers of another version are turned away at the handshake. */
export const WIRE_VERSION = 1

/** Messages that version 1 began without. Each goes only to a peer that has named it in the handshake. */
export const FEATURES = ['early-block', 'final-interest', 'epochs'] as const
export type Feature = (typeof FEATURES)[number]

export const WIRE_LIMITS = {
  txsPerMessage: 4096,
  blocksPerResponse: 256,
  messagesPerResponse: 8192,
  closuresPerResponse: 256,
} as const

/** In an epoch after the first, messages and requests name it. */
interface InEpoch {
  readonly epochId?: Hash
}

/** Small, and meant for every node. */
export type Broadcast = BareBroadcast & InEpoch

type BareBroadcast =
  | { readonly type: 'proposal'; readonly proposal: m.Proposal }
  | { readonly type: 'certificate'; readonly certificate: m.Certificate }
  | { readonly type: 'equivocation'; readonly equivocation: m.Equivocation }
  | { readonly type: 'vote'; readonly vote: m.Vote }
  | { readonly type: 'final'; readonly vote: m.FinalVote }
  | { readonly type: 'blame'; readonly blame: m.Blame }
  | { readonly type: 'blame-certificate'; readonly certificate: m.BlameCertificate }
  | { readonly type: 'status'; readonly status: m.Status }
  | { readonly type: 'report'; readonly report: m.Report }
  | { readonly type: 'attestation'; readonly attestation: m.Attestation }
  /** Some client wants attestations of this duration. The time tells a renewal from a duplicate. */
  | { readonly type: 'interest'; readonly durationMs: number; readonly timeMs: number }
  | { readonly type: 'evidence'; readonly evidence: m.Evidence }

/** Meant for one peer, and never gossiped. */
export type Direct = BareDirect & InEpoch

type BareDirect =
  /** `body` is an encoded `Body`. */
  | { readonly type: 'block'; readonly proposal: m.Proposal; readonly body: Uint8Array }
  /** Transactions on their way to the leader or, when they are overdue, to every validator. */
  | { readonly type: 'txs'; readonly txs: readonly Tx[]; readonly overdue: boolean }
  /** A hint that the app refused these transactions. The receiver tries them itself. */
  | { readonly type: 'refused'; readonly ids: readonly Hash[] }
  /** From the leader: a block whose parent is not certified yet. It counts for nothing until that one is. */
  | { readonly type: 'early-block'; readonly early: m.SignedHeader; readonly body: Uint8Array }
  /** Some client is waiting for final votes, and will be for this long unless it says so again. */
  | { readonly type: 'final-interest'; readonly leaseMs: number }
  /** Every node passes it on to its peers. */
  | { readonly type: 'change'; readonly change: SignedChange }

export type Message = Broadcast | Direct

export interface FetchedBlock {
  readonly proposal: m.Proposal
  readonly body: Uint8Array
  /** Every vote that the sender holds for it. */
  readonly votes: readonly m.Signed[]
}

export type Request = BareRequest & InEpoch

type BareRequest =
  /** Blocks in ascending order, on the branch of `tip` if the peer holds it and otherwise on its own. */
  | { readonly type: 'blocks'; readonly tip: BlockRef; readonly fromHeight: Height; readonly count: number }
  /** The messages of the peer's view, to make up for lost ones. */
  | { readonly type: 'repair' }
  | SnapshotRequest
  /** How the request's epoch ended, and those after it. */
  | { readonly type: 'crossings'; readonly count: number }

export type Response =
  /** `baseHeight` is the lowest height that the peer can serve. */
  | { readonly type: 'blocks'; readonly blocks: readonly FetchedBlock[]; readonly baseHeight: Height }
  | { readonly type: 'repair'; readonly messages: readonly Broadcast[] }
  | SnapshotResponse
  | { readonly type: 'crossings'; readonly closures: readonly Closure[] }

/** Comes before the id of an epoch. No kind of message has this number. */
const EPOCH_MARK = 127

function inEpoch<T extends object>(bare: c.Codec<T>): c.Codec<T & InEpoch> {
  return {
    write(writer, value) {
      if (value.epochId !== undefined) {
        writer.uint(EPOCH_MARK)
        c.hash.write(writer, value.epochId)
      }
      bare.write(writer, value)
    },
    read(reader) {
      const epochId = reader.skip(EPOCH_MARK) ? c.hash.read(reader) : undefined
      const value = bare.read(reader)
      return epochId === undefined ? value : { ...value, epochId }
    },
  }
}

const broadcasts: c.Variants<BareBroadcast> = {
  proposal: { proposal: codecs.proposalCodec },
  certificate: { certificate: codecs.certificateCodec },
  equivocation: { equivocation: codecs.equivocationCodec },
  vote: { vote: codecs.voteCodec },
  final: { vote: codecs.voteCodec },
  blame: { blame: codecs.blameCodec },
  'blame-certificate': { certificate: codecs.blameCertificateCodec },
  status: { status: codecs.statusCodec },
  report: { report: codecs.reportCodec },
  attestation: { attestation: codecs.attestationCodec },
  interest: { durationMs: c.uint, timeMs: c.uint },
  evidence: { evidence: codecs.evidenceCodec },
}

/** A broadcast has the same bytes under this codec and under `messageCodec`. */
export const broadcastCodec: c.Codec<Broadcast> = inEpoch(c.union<BareBroadcast>(broadcasts))

export const messageCodec: c.Codec<Message> = inEpoch(
  c.union<BareBroadcast | BareDirect>({
    ...broadcasts,
    block: { proposal: codecs.proposalCodec, body: encodedBodyCodec },
    txs: { txs: c.list(txCodec, WIRE_LIMITS.txsPerMessage), overdue: c.bool },
    refused: { ids: c.list(c.hash, WIRE_LIMITS.txsPerMessage) },
    'early-block': { early: codecs.signedHeaderCodec, body: encodedBodyCodec },
    'final-interest': { leaseMs: c.uint },
    change: { change: signedChangeCodec },
  }),
)

export const fetchedBlockCodec: c.Codec<FetchedBlock> = c.struct<FetchedBlock>({
  proposal: codecs.proposalCodec,
  body: encodedBodyCodec,
  votes: codecs.signaturesCodec,
})

export const requestCodec: c.Codec<Request> = inEpoch(
  c.union<BareRequest>({
    blocks: { tip: blockRefCodec, fromHeight: c.uint, count: c.uint },
    repair: {},
    ...snapshotRequests,
    crossings: { count: c.uint },
  }),
)

export const responseCodec: c.Codec<Response> = c.union<Response>({
  blocks: { blocks: c.list(fetchedBlockCodec, WIRE_LIMITS.blocksPerResponse), baseHeight: c.uint },
  repair: { messages: c.list(broadcastCodec, WIRE_LIMITS.messagesPerResponse) },
  ...snapshotResponses,
  crossings: { closures: c.list(closureCodec, WIRE_LIMITS.closuresPerResponse) },
})
