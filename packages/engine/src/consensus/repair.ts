import type { Broadcast, PeerId, Verdict } from '@flexbft/core'
import { required } from '@flexbft/core'
import type { Uses } from '../services.js'

const PULL_INTERVAL_MS = 500
const PEERS_PER_PULL = 2
/** A view is quiet when it has gone this much longer than a heartbeat without a certificate. */
const QUIET_HEARTBEATS = 1.25

/**
 * Makes up for lost messages, which gossip will not send twice. A node asks a peer for the messages of its
 * view on connecting, and asks its peers in turn while the view is quiet. A peer answers with everyone's
 * messages, so repair also crosses several links.
 */
export class Repair {
  private readonly asked = new Set<PeerId>()
  private pulledAtMs = 0
  private turn = 0

  constructor(
    private readonly services: Uses<'transport' | 'timing' | 'follow'>,
    private readonly receive: (message: Broadcast, from: PeerId) => Verdict,
    private readonly onAnswered: (peer: PeerId) => void,
  ) {}

  pull(peer: PeerId): void {
    const { transport, follow } = this.services
    if (this.asked.has(peer)) return
    this.asked.add(peer)

    follow(
      transport.request(peer, { type: 'repair' }).catch(() => undefined),
      (response) => {
        this.asked.delete(peer)
        const invalid = response?.messages.find((message) => this.receive(message, peer) === 'reject')
        if (invalid !== undefined) transport.penalize(peer, `sent an invalid ${invalid.type} as a repair`)
        if (response !== undefined) this.onAnswered(peer)
      },
    )
  }

  tick(nowMs: number, lockedAtMs: number): void {
    const { transport, timing } = this.services
    if (
      nowMs - lockedAtMs < QUIET_HEARTBEATS * timing.heartbeatMs ||
      nowMs - this.pulledAtMs < PULL_INTERVAL_MS
    )
      return
    this.pulledAtMs = nowMs

    const peers = transport.peers()
    for (let count = 0; count < Math.min(PEERS_PER_PULL, peers.length); count++) {
      this.pull(required(peers[this.turn++ % peers.length], 'a peer').id)
    }
  }
}
