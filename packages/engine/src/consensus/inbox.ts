import {
  type Broadcast,
  bodyBytesMax,
  earlyHeaderFault,
  idOf,
  type Message,
  messageFault,
  type PeerId,
  type Proposal,
  partsOfReport,
  type Report,
  sha256,
  type Verdict,
  type Vote,
} from '@flexbft/core'
import type { Replica } from '../replica.js'
import type { Uses } from '../services.js'
import { Allowance, type Limited } from './allowance.js'
import { InterestRelay } from './interest-relay.js'
import { RecentReports } from './recent-reports.js'

/**
 * Judges what peers send: cheap checks first, then signatures, and only then is anything done. Whatever the
 * validator `needs` is taken before any limit is looked at, alone or from inside another message.
 */
export class Inbox {
  private readonly allowance: Allowance
  private readonly reports = new RecentReports()
  private readonly interests: InterestRelay

  constructor(
    private readonly services: Uses<
      'epoch' | 'validators' | 'verifier' | 'signer' | 'store' | 'transport' | 'runtime' | 'log' | 'limits'
    >,
    private readonly replica: Replica,
  ) {
    this.allowance = new Allowance(services.validators.count, services.limits.allowanceMax)
    this.interests = new InterestRelay(services, (interest) => replica.deliver(interest))
  }

  receive(message: Message, from: PeerId): Verdict {
    const { validator, changes, shared } = this.replica
    const { flow } = shared
    for (const part of carriedBy(message)) {
      if (validator.needs(part) && this.take(part, from) === 'reject') return 'reject'
    }

    switch (message.type) {
      case 'block':
        return this.onBlock(message.proposal, message.body, from)
      case 'early-block':
        return this.onEarlyBlock(message, from)
      case 'final-interest':
        shared.finalInterest.receive(message.leaseMs, from)
        return 'accept'
      case 'txs': {
        const peer = this.services.transport.peers().find(({ id }) => id === from) ?? {
          id: from,
          validator: undefined,
        }
        if (message.overdue) flow.txs.receiveOverdue(message.txs, peer)
        else flow.txs.receive(message.txs, peer)
        return 'accept'
      }
      case 'change': {
        const fault = changes.add(message.change, from)
        return fault === undefined ? 'accept' : this.reject('change', fault, from)
      }
      case 'refused':
        flow.onRefusalHint(message.ids, from)
        return 'accept'
      case 'interest':
        return this.rejection(message, from) ?? (this.interests.receive(message) ? 'accept' : 'ignore')
      case 'report':
        return this.onReport(message.report, from)
      default:
        return validator.needs(message) ? this.take(message, from) : this.onOther(message, from)
    }
  }

  tick(): void {
    this.allowance.renew()
    this.interests.tick()
  }

  private onOther(message: Broadcast & Limited, from: PeerId): Verdict {
    const { validator } = this.replica
    if (!this.isWanted(message)) return 'ignore'
    switch (message.type) {
      case 'vote':
        return (
          this.verdictFromStore(message.vote) ?? this.takeIfRoom(message, from, this.isStray(message.vote))
        )
      case 'final':
        return this.takeIfRoom(message, from, validator.isSuperseded(message.vote))
      // What these add has been relayed by this node itself.
      case 'proposal':
      case 'certificate':
      case 'equivocation':
        return unforwarded(this.takeIfRoom(message, from, false))
      default:
        return this.takeIfRoom(message, from, false)
    }
  }

  private onReport(report: Report, from: PeerId): Verdict {
    const { signer, transport, runtime } = this.services
    const message = { type: 'report', report } as const
    if (this.reports.has(report)) return 'ignore'

    // Under this node's own key it is a replay, or comes from a second process, whose clock may be anything.
    if (report.signer === signer?.index) return unforwarded(this.takeIfRoom(message, from, true))
    if (this.reports.isOld(report)) {
      // Its signer's clock may have been set back.
      const isDirect = transport
        .peers()
        .some(({ id, validator }) => id === from && validator === report.signer)
      const isWanted = isDirect || this.replica.validator.awaits(report)
      return isWanted ? unforwarded(this.takeIfRoom(message, from, true)) : 'ignore'
    }

    const verdict = this.takeIfRoom(message, from, false)
    if (verdict === 'accept') this.reports.add(report, runtime.wallMs())
    return verdict
  }

  /** Its header has been taken if it was needed. A body that finds no room is fetched later. */
  private onBlock(proposal: Proposal, body: Uint8Array, from: PeerId): Verdict {
    const { epoch, store } = this.services
    const { validator } = this.replica
    const { intake } = this.replica.pipeline
    if (body.length > bodyBytesMax(epoch.params, proposal.header))
      return this.reject('block', 'its body is over the limit', from)

    const block = idOf(proposal.header)
    if (!validator.expects(block)) return 'ignore'
    if (intake.has(block.hash) || store.blocks.get(block) !== undefined) return 'accept'
    if (!this.allowance.spend({ type: 'block', proposal, body }, from, false)) return 'ignore'

    // This copy of the proposal is the one that will be stored, and may not be the one that was checked.
    const rejection = this.rejection({ type: 'proposal', proposal }, from)
    if (rejection !== undefined) return rejection
    if (sha256(body) !== proposal.header.bodyHash)
      return this.reject('block', 'its body is not the one signed for', from)

    intake.offer(proposal, body)
    return 'accept'
  }

  /** Nobody passes one on, so only the leader's own link can fill the room for them. */
  private onEarlyBlock(message: Extract<Message, { type: 'early-block' }>, from: PeerId): Verdict {
    const { epoch, store, transport, verifier, signer } = this.services
    const { validator, pipeline, leader } = this.replica
    const { type, early, body } = message
    if (body.length > bodyBytesMax(epoch.params, early.header))
      return this.reject(type, 'its body is over the limit', from)

    const block = idOf(early.header)
    const isFromLeader = transport.peers().some((peer) => peer.id === from && peer.validator === leader)
    if (signer === undefined || block.view !== validator.record.view || !isFromLeader) return 'ignore'
    if (pipeline.early.has(block.hash) || pipeline.intake.has(block.hash) || store.blocks.get(block))
      return 'accept'
    if (!this.allowance.spend(message, from, false)) return 'ignore'

    const fault = earlyHeaderFault(verifier, early)
    if (fault !== undefined) return this.reject(type, fault, from)
    if (sha256(body) !== early.header.bodyHash)
      return this.reject(type, 'its body is not the one signed for', from)

    pipeline.holdEarly(early, body)
    return 'accept'
  }

  private isWanted(message: Broadcast): boolean {
    const { shared, commits, validator } = this.replica
    if (message.type === 'evidence') return shared.evidence.wants(this.services.epoch, message.evidence)
    if (message.type === 'attestation' && !commits.wantsAttestation(message.attestation)) return false
    return validator.cares(message)
  }

  /** A signer can make any number of valid signatures for one vote, and the first is all that is needed. */
  private verdictFromStore({ block, signer, signature }: Vote): Verdict | undefined {
    const { blocks } = this.services.store
    if (blocks.get(block)?.view !== block.view) return undefined
    const stored = blocks.votes(block).find((vote) => vote.signer === signer)
    if (stored === undefined) return undefined
    return stored.signature === signature ? 'accept' : 'ignore'
  }

  private isStray({ block }: Vote): boolean {
    return (
      !this.replica.validator.expects(block) && this.services.store.blocks.get(block)?.view !== block.view
    )
  }

  private takeIfRoom(message: Broadcast & Limited, from: PeerId, isStray: boolean): Verdict {
    return this.allowance.spend(message, from, isStray) ? this.take(message, from) : 'ignore'
  }

  private take(message: Broadcast, from: PeerId): Verdict {
    const rejection = this.rejection(message, from)
    if (rejection === undefined) this.replica.deliver(message, from)
    return rejection ?? 'accept'
  }

  private rejection(message: Broadcast, from: PeerId): 'reject' | undefined {
    const fault = messageFault(this.services.verifier, message)
    return fault === undefined ? undefined : this.reject(message.type, fault, from)
  }

  private reject(type: Message['type'], fault: string, peer: PeerId): 'reject' {
    this.services.log.debug({ peer, type, fault }, 'rejected a message')
    return 'reject'
  }
}

/** The headers and certificates inside a message. Each stands on its own signatures. */
function carriedBy(message: Message): readonly Broadcast[] {
  switch (message.type) {
    case 'block':
      return [{ type: 'proposal', proposal: message.proposal }]
    case 'status':
      return [{ type: 'certificate', certificate: message.status.lock }]
    case 'report':
      return partsOfReport({ evidence: message.report.evidence, answers: [] })
    case 'evidence': {
      if (message.evidence.type !== 'double-proposal') return []
      const { first, second } = message.evidence
      return [{ type: 'equivocation', equivocation: { first, second } }]
    }
    default:
      return []
  }
}

function unforwarded(verdict: Verdict): Verdict {
  return verdict === 'accept' ? 'ignore' : verdict
}
