import {
  type Broadcast,
  type Epoch,
  type Message,
  type Peer,
  type PeerId,
  type Request,
  type Response,
  supports,
  type Transport,
} from '@flexbft/core'

/** The network as one epoch sees it. What it sends names the epoch, and a peer's `validator` is an index in its set. */
export function transportIn(epoch: Epoch, transport: Transport): Transport {
  if (epoch.number === 0) return transport
  const { id, validators } = epoch
  const peers = (): Peer[] =>
    transport
      .peers()
      .flatMap((peer) =>
        supports(peer, 'epochs') ? { ...peer, validator: validators.indexOf(peer.key) } : [],
      )

  return {
    peers,
    broadcast: (message: Broadcast, except?: PeerId) =>
      transport.broadcast({ ...message, epochId: id }, except),
    send: (to: readonly PeerId[], message: Message) => transport.send(to, { ...message, epochId: id }),
    request: <T extends Request>(peer: PeerId, request: T): Promise<Extract<Response, { type: T['type'] }>> =>
      transport.request<T>(peer, { ...request, epochId: id }),
    penalize: (peer, reason) => transport.penalize(peer, reason),
    setNeeds: (needs) => transport.setNeeds(needs),
  }
}
