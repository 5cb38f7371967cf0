/** The seam between a node and its network, which libp2p and the simulator both fill. */
import type { ValidatorIndex } from '../chain/units.js'
import type { Broadcast, Feature, Message, Request, Response } from './wire.js'

export type PeerId = string

export interface Peer {
  readonly id: PeerId
  /** The validator key that the peer has proved to speak for, whether or not any set has it. */
  readonly key?: string | undefined
  /** The place of that key in the genesis's set or, as an epoch sees its peers, in that epoch's. */
  readonly validator: ValidatorIndex | undefined
  /** Those that both ends named in the handshake. Absent for a peer from before there were any. */
  readonly features?: readonly Feature[]
}

export function supports(peer: Peer, feature: Feature): boolean {
  return peer.features?.includes(feature) === true
}

/**
 * - `accept`: checked in full and worth forwarding, even if it was known already.
 * - `ignore`: stale, too early or over a limit, and perhaps unchecked. Nobody's fault; not forwarded.
 * - `reject`: no honest node sends or forwards it, whatever its own state.
 */
export type Verdict = 'accept' | 'ignore' | 'reject'

/** What the running epochs, and those that pending changes would begin, ask of the network. */
export interface NetworkNeeds {
  /** Their holders are linked to, and get direct copies. */
  readonly validatorKeys: ReadonlySet<string>
  readonly blockBytesMax: number
  /** From then on, a peer that knows nothing of epochs cannot follow the chain. */
  readonly hasChangedEpoch: boolean
}

/** No method blocks, and only `request` fails. Any message may be lost. */
export interface Transport {
  /**
   * Sends at once to every connected validator but `except`, and gossips to everyone else. The direct copy
   * goes out on every call, so calling again repairs a loss. Returns why that copy could not be queued to
   * some connected validator, or undefined when it was queued to all. Such a validator is disconnected, so that no
   * vote reaches it ahead of a relay that it missed.
   */
  broadcast(message: Broadcast, except?: PeerId): string | undefined
  send(peers: readonly PeerId[], message: Message): void
  /** Rejects when the peer is gone, busy, too slow, or answers with something else. */
  request<T extends Request>(peer: PeerId, request: T): Promise<Extract<Response, { type: T['type'] }>>
  /** Peers that have passed the handshake. */
  peers(): readonly Peer[]
  setNeeds(needs: NetworkNeeds): void
  /** Counts an offence that no honest peer commits. */
  penalize(peer: PeerId, reason: string): void
}

/** What a transport calls. It penalizes the sender of a rejected message. */
export interface TransportHandler {
  onMessage(message: Message, from: PeerId): Verdict
  onRequest(request: Request, from: PeerId): Response | Promise<Response>
  onConnect(peer: Peer): void
}
