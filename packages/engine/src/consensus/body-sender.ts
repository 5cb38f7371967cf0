import {
  type Hash,
  idOf,
  type Peer,
  type PeerId,
  type Proposal,
  type SignedHeader,
  supports,
} from '@flexbft/core'
import type { Uses } from '../services.js'

/** Sends the body of each of the leader's blocks to each connected validator once, early or with the proposal. */
export class BodySender {
  private sentEarly: { readonly hash: Hash; readonly peers: readonly PeerId[] } | undefined

  constructor(private readonly services: Uses<'store' | 'transport'>) {}

  get canSendEarly(): boolean {
    return this.validators().some((peer) => supports(peer, 'early-block'))
  }

  sendEarly(early: SignedHeader, body: Uint8Array): void {
    const peers = this.validators().flatMap((peer) => (supports(peer, 'early-block') ? peer.id : []))
    this.sentEarly = { hash: idOf(early.header).hash, peers }
    this.services.transport.send(peers, { type: 'early-block', early, body })
  }

  send(proposal: Proposal): void {
    const { store, transport } = this.services
    const block = idOf(proposal.header)
    const served = this.sentEarly?.hash === block.hash ? this.sentEarly.peers : []
    const peers = this.validators().flatMap(({ id }) => (served.includes(id) ? [] : id))
    const body = peers.length === 0 ? undefined : store.blocks.body(block)
    if (body !== undefined) transport.send(peers, { type: 'block', proposal, body })
  }

  private validators(): Peer[] {
    return this.services.transport.peers().filter(({ validator }) => validator !== undefined)
  }
}
