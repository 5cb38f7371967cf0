import {
  type Broadcast,
  idOf,
  type Message,
  messageFault,
  type PeerId,
  type Proposal,
  sha256,
  type Verdict,
  type Vote,
} from '@flexbft/core'
import { Allowance } from './allowance.js'
import type { Shared } from './parts.js'
import type { Replica } from './replica.js'

/** Judges what peers send: cheap checks first, then signatures, and only then is anything done. */
export class Inbox {
  private readonly allowance: Allowance

  constructor(
    private readonly shared: Shared,
    private readonly replica: Replica,
  ) {
    this.allowance = new Allowance(shared.chain.validatorCount)
  }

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
    this.allowance.renew()
  }

  private onBroadcast(message: Broadcast, from: PeerId): Verdict {
    const { replica } = this
    if (!this.isNews(message)) return 'ignore'
    const settled = message.type === 'vote' ? this.verdictFromStore(message.vote) : undefined
    if (settled !== undefined) return settled
    if (!this.allowance.spend(message, from, message.type === 'vote' && this.isStray(message.vote)))
      return 'ignore'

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

  private isNews(message: Broadcast): boolean {
    const { evidence, commits, validator } = this.replica
    if (message.type === 'evidence') return evidence.wants(message.evidence)
    if (message.type === 'attestation' && !commits.wantsAttestation(message.attestation)) return false
    return validator.cares(message)
  }

  /** A signer can make any number of valid signatures for one vote, and the first is all that is needed. */
  private verdictFromStore({ block, signer, signature }: Vote): Verdict | undefined {
    const { blocks } = this.shared.store
    if (blocks.get(block)?.view !== block.view) return undefined
    const stored = blocks.votes(block).find((vote) => vote.signer === signer)
    if (stored === undefined) return undefined
    return stored.signature === signature ? 'accept' : 'ignore'
  }

  private isStray({ block }: Vote): boolean {
    return !this.replica.validator.expects(block) && this.shared.store.blocks.get(block)?.view !== block.view
  }

  private reject(type: Message['type'], fault: string, peer: PeerId): 'reject' {
    this.shared.log.debug({ peer, type, fault }, 'rejected a message')
    return 'reject'
  }
}
