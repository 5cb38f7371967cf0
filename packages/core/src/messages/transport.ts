/** The seam between a node and its network, which libp2p and the simulator both fill. */
import type { ValidatorIndex } from '../chain/units.js'
import type { Broadcast, Feature, Message, Request, Response } from './wire.js'

export type PeerId = string

export interface Peer {
  readonly id: PeerId
  /** Set when the peer has proved that it speaks for this validator. */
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
  /** Counts an offence that no honest peer commits. */
  penalize(peer: PeerId, reason: string): void
}

/** What a transport calls. It penalizes the sender of a rejected message. */
export interface TransportHandler {
  onMessage(message: Message, from: PeerId): Verdict
  onRequest(request: Request, from: PeerId): Response | Promise<Response>
  onConnect(peer: Peer): void
}
