import {
  type Broadcast,
  idOf,
  type Message,
  messageFault,
  type PeerId,
  type Proposal,
  sha256,
  type Verdict,
} from '@flexbft/core'
import type { Shared } from './parts.js'
import type { Replica } from './replica.js'

/** Nobody signs an interest, and an old report looks like a new one, so each peer may send only so many a tick. */
const PER_TICK_MAX = { interest: 64, report: 128 } as const

/** Judges what peers send: cheap checks first, then signatures, and only then is anything done. */
export class Inbox {
  private readonly counts = new Map<string, number>()

  constructor(
    private readonly shared: Shared,
    private readonly replica: Replica,
  ) {}

  receive(message: Message, from: PeerId): Verdict {
    const { flow } = this.replica
    switch (message.type) {
      case 'block':
        return this.onBlock(message.proposal, message.body, from)
      case 'txs': {
        const peer = this.shared.transport.peers().find(({ id }) => id === from)
        flow.txs.receive(message.txs, message.overdue, peer ?? { id: from, validator: undefined })
        return 'accept'
      }
      case 'refused':
        flow.onRefusalHint(message.ids)
        return 'accept'
      default:
        return this.onBroadcast(message, from)
    }
  }

  tick(): void {
    this.counts.clear()
  }

  private onBroadcast(message: Broadcast, from: PeerId): Verdict {
    const { replica } = this
    if (!this.isWorthChecking(message, from)) return 'ignore'
    const fault = messageFault(this.shared.verifier, message)
    if (fault !== undefined) return this.reject(message.type, fault, from)

    if (message.type !== 'proposal') {
      replica.deliver(message, from)
      return 'accept'
    }
    // Every validator relays a proposal, so most arrivals are of one that is known.
    const block = idOf(message.proposal.header)
    if (!replica.validator.expects(block)) replica.deliver(message, from)
    return replica.validator.expects(block) ? 'accept' : 'ignore'
  }

  private onBlock(proposal: Proposal, body: Uint8Array, from: PeerId): Verdict {
    const { chain, store } = this.shared
    const { intake } = this.replica
    if (body.length > chain.genesis.params.blockBytesMax)
      return this.reject('block', 'its body is over the limit', from)

    const verdict = this.onBroadcast({ type: 'proposal', proposal }, from)
    const block = idOf(proposal.header)
    if (verdict !== 'accept' || intake.has(block.hash) || store.blocks.get(block) !== undefined)
      return verdict
    if (sha256(body) !== proposal.header.bodyHash)
      return this.reject('block', 'its body is not the one signed for', from)

    intake.offer(proposal, body)
    return 'accept'
  }

  private isWorthChecking(message: Broadcast, from: PeerId): boolean {
    const { evidence, commits, validator } = this.replica
    if (message.type === 'evidence') return evidence.wants(message.evidence)
    if (message.type === 'attestation' && !commits.wantsAttestation(message.attestation)) return false
    if (message.type !== 'interest' && message.type !== 'report') return validator.cares(message)

    const key = `${message.type} ${from}`
    const count = (this.counts.get(key) ?? 0) + 1
    this.counts.set(key, count)
    return count <= PER_TICK_MAX[message.type]
  }

  private reject(type: Message['type'], fault: string, peer: PeerId): 'reject' {
    this.shared.log.debug({ peer, type, fault }, 'rejected a message')
    return 'reject'
  }
}
