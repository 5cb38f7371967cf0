/** What the transport itself puts on the wire, around core's messages. `WIRE_VERSION` covers all of it. */
import {
  type Broadcast,
  type Codec,
  codec as c,
  FORMAT_LIMITS,
  type Hash,
  type KeySignature,
  type Message,
  type PeerId,
  type Request,
  type Response,
  requestCodec,
  responseCodec,
  type Signed,
  type ValidatorIndex,
} from '@flexbft/core'
import { type Lane, LIMITS } from '../limits.js'

/** The same on every chain and in every version, so that a node can learn why it is turned away. */
export const HANDSHAKE_PROTOCOL = '/flexbft/handshake'
/** The same, and each hello also names the sender's features. A dialler offers this first. */
export const FEATURES_HANDSHAKE_PROTOCOL = '/flexbft/handshake/features'
export const GOSSIP_PROTOCOL = '/meshsub/1.2.0'
export const laneProtocol = (lane: Lane): string => `/flexbft/${lane}`
export const dhtProtocol = (genesisHash: Hash): string => `/flexbft/${genesisHash}/kad/1.0.0`

/** This layout never changes. Only a node of the same version reads `details`. */
export interface Hello {
  readonly wireVersion: number
  readonly genesisHash: Hash
  readonly details: Uint8Array
}

const hello: c.Fields<Hello> = {
  wireVersion: c.uint,
  genesisHash: c.hash,
  details: c.bytes(LIMITS.handshakeBytesMax),
}
export const helloCodec: Codec<Hello> = c.struct(hello)

/** A hello under `FEATURES_HANDSHAKE_PROTOCOL`. Names that a node does not know are passed over. */
export interface FeaturesHello extends Hello {
  readonly features: readonly string[]
  /** As `validatorProof`, for a key that the genesis does not name. */
  readonly keyProof: KeySignature | null
}

export const featuresHelloCodec: Codec<FeaturesHello> = c.struct<FeaturesHello>({
  ...hello,
  features: c.list(c.text(32), 32),
  keyProof: c.nullable(c.struct<KeySignature>({ publicKey: c.hex(32), signature: c.signature })),
})

export interface HelloDetails {
  readonly timeMs: number
  /** Random for each start. It tells apart a peer that dials again and a second node with its identity. */
  readonly instanceId: string
  /** A validator's signature of the `link` statement over the sender's peer id. */
  readonly validatorProof: Signed | null
}

export const INSTANCE_ID_BYTES = 8

export const helloDetailsCodec: Codec<HelloDetails> = c.struct<HelloDetails>({
  timeMs: c.uint,
  instanceId: c.hex(INSTANCE_ID_BYTES),
  validatorProof: c.nullable(c.struct<Signed>({ signer: c.uint, signature: c.signature })),
})

/** `crossed`: both dialled at once, and the other connection is the one to keep. */
const OUTCOMES = [
  'welcome',
  'genesis',
  'version',
  'handshake',
  'full',
  'banned',
  'duplicate',
  'crossed',
] as const
export type Outcome = (typeof OUTCOMES)[number]

/** It holds no free text: each node words the outcome itself. */
export interface Decision {
  readonly outcome: Outcome
  /** From a full node: other peers to try. */
  readonly referrals: readonly string[]
}

export const REFERRALS_MAX = 16

export const decisionCodec: Codec<Decision> = c.struct<Decision>({
  outcome: c.oneOf(OUTCOMES),
  referrals: c.list(c.text(384), REFERRALS_MAX),
})

/** Whom a validator reaches, from which its peers tell whether anyone depends on their gossip. */
export interface Neighbours {
  /** By `Membership.numberOf`. */
  readonly validators: readonly ValidatorIndex[]
  /** Their peer ids, by `tagOf`. Twins of a validator share its index, and not these. */
  readonly tags: readonly string[]
  /** Whether it has other peers too. */
  readonly others: boolean
}

const TAG_LENGTH = 8
export const tagOf = (peer: PeerId): string => peer.slice(-TAG_LENGTH)

const DENIALS = ['busy', 'unavailable', 'failed'] as const
export type Denial = (typeof DENIALS)[number]

export type ServiceFrame =
  /** Sent on every change, and as the keep-alive. */
  | ({ readonly type: 'neighbours' } & Neighbours)
  | { readonly type: 'request'; readonly id: number; readonly request: Request }
  | { readonly type: 'response'; readonly id: number; readonly response: Response }
  | { readonly type: 'denial'; readonly id: number; readonly denial: Denial }

export const serviceCodec: Codec<ServiceFrame> = c.union<ServiceFrame>({
  neighbours: {
    validators: c.list(c.uint, FORMAT_LIMITS.validators),
    tags: c.list(c.text(TAG_LENGTH), FORMAT_LIMITS.validators),
    others: c.bool,
  },
  request: { id: c.uint, request: requestCodec },
  response: { id: c.uint, response: responseCodec },
  denial: { id: c.uint, denial: c.oneOf(DENIALS) },
})

/** One gossipsub message. */
export interface Bundle {
  /** Gossipsub drops bytes that it has seen, even if they were ignored. This lets a message come again. */
  readonly serial: number
  /** Encoded broadcasts. */
  readonly messages: readonly Uint8Array[]
}

export const bundleCodec: Codec<Bundle> = c.struct<Bundle>({
  serial: c.uint,
  messages: c.list(c.bytes(LIMITS.broadcastBytesMax), LIMITS.bundleMessagesMax),
})

export const TOPICS = ['proposals', 'votes', 'blames', 'attestations', 'reports', 'evidence'] as const
export type Topic = (typeof TOPICS)[number]

export const TOPIC_OF: Readonly<Record<Broadcast['type'], Topic>> = {
  proposal: 'proposals',
  certificate: 'proposals',
  equivocation: 'proposals',
  vote: 'votes',
  final: 'votes',
  blame: 'blames',
  'blame-certificate': 'blames',
  status: 'blames',
  attestation: 'attestations',
  interest: 'attestations',
  report: 'reports',
  evidence: 'evidence',
}

export const isBroadcast = (message: Message): message is Broadcast => message.type in TOPIC_OF

export const topicName = (genesisHash: Hash, topic: Topic): string => `/flexbft/${genesisHash}/${topic}`
