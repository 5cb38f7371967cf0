import {
  type Broadcast,
  type EpochStage,
  type Evidence,
  idOf,
  leadsToTail,
  type Notice,
  type Peer,
  type PeerId,
  type Proposal,
  parentOf,
  partsOfReport,
  type Validator,
  type ValidatorIndex,
  type Vote,
} from '@flexbft/core'
import { BlockPipeline } from './blocks/pipeline.js'
import type { Commits } from './commits/commits.js'
import { BlockBuilder } from './consensus/block-builder.js'
import { BodySender } from './consensus/body-sender.js'
import { Driver } from './consensus/driver.js'
import { Changes } from './epochs/changes.js'
import { Detector } from './evidence/detector.js'
import { coalesced } from './lifecycle.js'
import type { Services } from './services.js'
import type { SharedParts } from './shared-parts.js'
import { BlockServer } from './sync/block-server.js'
import { CatchUp } from './sync/catch-up.js'
import { fetchTarget, isBehind } from './sync/fetch-target.js'

export interface ReplicaListener {
  stage(): EpochStage
  /** The epoch's last block is a closing block, and there may be more signatures for it. */
  onClosingNews(): void
  onReopen(): void
  /** A signed change has come. */
  onChange(): void
}

/**
 * Puts one epoch's parts together, and hands each checked message first to the validator and then to the parts that
 * keep a record of it. What follows from a block is in `BlockPipeline`, and from the validator's output in `Driver`.
 */
export class Replica {
  readonly driver: Driver
  readonly pipeline: BlockPipeline
  readonly catchUp: CatchUp
  readonly server: BlockServer
  readonly changes: Changes
  readonly detector: Detector
  readonly scheduleProposal: () => void
  lockedAtMs: number

  constructor(
    private readonly services: Services,
    readonly commits: Commits,
    readonly shared: SharedParts,
    private readonly listener: ReplicaListener,
  ) {
    const { flow, states, reporter, finalInterest, archive } = shared
    const deliver = (message: Broadcast): void => this.deliver(message)
    this.lockedAtMs = services.runtime.monotonicMs()
    this.scheduleProposal = coalesced(services.runtime, () => {
      if (this.leader === services.signer?.index) this.pipeline.propose()
    })
    this.changes = new Changes(services, () => {
      listener.onChange()
      this.scheduleProposal()
    })
    this.detector = new Detector(services, (evidence) => this.addEvidence(evidence))
    this.server = new BlockServer(services, (block) => this.driver.withholds(block))
    const bodies = new BodySender(services)
    this.driver = new Driver(services, {
      stage: listener.stage,
      hasPendingTxs: () =>
        !this.isClosing &&
        (flow.txs.hasPending || this.changes.next(services.runtime.wallMs()) !== undefined),
      wantsEarlyChild: (parent) => this.pipeline.wantsEarlyChild(parent),
      wantsFinalVotes: () => finalInterest.isWanted || this.isClosing,
      onReleased: (message) => {
        deliver(message)
        if (message.type === 'proposal') bodies.send(message.proposal)
      },
      onEarlyReleased: (early, executed) => this.pipeline.holdOwnEarly(early, executed),
      onBuildDue: this.scheduleProposal,
      onNotice: (notice) => this.onNotice(notice),
    })

    const { driver, changes, detector } = this
    this.pipeline = new BlockPipeline(services, {
      ...{ driver, bodies, states, commits, flow, changes, detector, archive, reporter, deliver },
      builder: new BlockBuilder(services, states, flow.txs, changes, this.scheduleProposal),
      onChecked: (block) => {
        this.server.onHeld(block)
        this.catchUp.onProgress()
      },
      fetchAgain: () => this.catchUp.resume(),
      onReopen: listener.onReopen,
      onCommitsChanged: () => this.onSignatures(),
    })
    this.catchUp = new CatchUp(services, {
      target: () => fetchTarget(services, this.validator, this.pipeline.intake, flow.forwarder.upstream),
      expects: (block) => this.validator.expects(block),
      admit: (block) => this.pipeline.admitFetched(block),
    })
  }

  get validator(): Validator {
    return this.driver.validator
  }

  get leader(): ValidatorIndex {
    return this.services.validators.leaderOf(this.validator.record.view)
  }

  get isBehind(): boolean {
    return isBehind(this.validator, this.services.store.blocks.head)
  }

  /** Takes up again what was on disk when the last run ended. */
  restore(): void {
    const { blocks } = this.services.store
    const { lock, lastVote, lastStatus, lastFinalVote } = this.validator.record
    this.pipeline.addVotes(lock.block, lock.votes)
    for (const id of [blocks.head, lock.block, lastVote?.block]) {
      const block = id && blocks.get(id)
      if (!block?.proposal) continue
      this.pipeline.forkChoice.reconsider(block)
      this.deliver({ type: 'proposal', proposal: block.proposal })
    }

    if (lastVote !== null) this.deliver({ type: 'vote', vote: lastVote })
    if (lastStatus !== null) this.deliver({ type: 'status', status: lastStatus })
    for (const vote of [...this.commits.finalVotes(), ...(lastFinalVote === null ? [] : [lastFinalVote])]) {
      this.deliver({ type: 'final', vote })
    }
    this.pipeline.announceCommit()
    this.resume()
  }

  /** Acts on a message that has been checked, or is this node's own. */
  deliver(message: Broadcast, from?: PeerId): void {
    const lock = this.validator.record.lock
    if (message.type === 'proposal' && from !== undefined && this.pipeline.isCurrent)
      this.shared.flow.forwarder.upstream = from
    this.driver.step({ type: 'message', message }, from)
    for (const part of message.type === 'report' ? partsOfReport(message.report) : [message])
      this.record(part)
    this.pipeline.early.resume()

    if (this.validator.record.lock === lock) return
    this.lockedAtMs = this.services.runtime.monotonicMs()
    if (this.services.store.blocks.get(this.validator.record.lock.block) === undefined) this.catchUp.resume()
  }

  onConnect(peer: Peer): void {
    this.catchUp.onConnect(peer.id)
    if (this.pipeline.isCurrent) this.changes.onConnect(peer)
  }

  /** Goes on with whatever was waiting for a block or for a state. */
  resume(): void {
    this.pipeline.forkChoice.resume()
    this.pipeline.intake.resume()
    this.catchUp.resume()
    this.scheduleProposal()
  }

  /** What a message means to everything but the validator. */
  private record(message: Broadcast): void {
    switch (message.type) {
      case 'proposal':
        this.onProposal(message.proposal)
        break
      case 'certificate':
        this.pipeline.addVotes(message.certificate.block, message.certificate.votes)
        break
      case 'status':
        this.pipeline.addVotes(message.status.lock.block, message.status.lock.votes)
        break
      case 'vote':
        this.onVote(message.vote)
        break
      case 'final':
        this.detector.onFinalVote(message.vote)
        this.commits.addFinalVote(message.vote)
        this.onSignatures()
        break
      case 'attestation':
        this.commits.addAttestation(message.attestation)
        if (this.pipeline.isCurrent) this.shared.watches.onAttestation(message.attestation)
        this.onSignatures()
        break
      case 'equivocation':
        this.addEvidence({ type: 'double-proposal', ...message.equivocation })
        break
      case 'evidence':
        this.addEvidence(message.evidence)
        break
    }
  }

  private onVote({ block, signer, signature }: Vote): void {
    const { epoch, store, signer: own } = this.services
    const voted = signer === own?.index ? store.blocks.get(block) : undefined
    if (voted !== undefined) this.shared.archive.keepOpener(epoch.id, voted, true)
    this.pipeline.addVotes(block, [{ signer, signature }])
  }

  private onProposal({ header, parentVotes }: Proposal): void {
    this.pipeline.addVotes(parentOf(header), parentVotes)
    const block = this.services.store.blocks.get(idOf(header))
    if (block === undefined) this.catchUp.resume()
    else this.driver.step({ type: 'validated', block })
  }

  private onNotice(notice: Notice): void {
    const { epoch, log } = this.services
    const { flow, reporter } = this.shared
    if (notice.type === 'equivocation' && notice.proof !== null)
      this.addEvidence({ type: 'double-proposal', ...notice.proof })
    if (!this.pipeline.isCurrent && notice.type !== 'guarded') {
      log.debug({ epoch: epoch.number, notice: notice.type }, 'in the tail of an earlier epoch')
      return
    }

    reporter.onNotice(notice)
    if (notice.type === 'stalled') flow.onAbsence()
    if (notice.type !== 'view') return
    const { entry } = this.validator.record
    if (entry !== null) this.pipeline.onViewBlamed(entry)
    flow.onView()
    this.changes.onView()
  }

  private get isClosing(): boolean {
    const { epoch, store } = this.services
    return leadsToTail(epoch, store.blocks.head)
  }

  private onSignatures(): void {
    if (this.isClosing) this.listener.onClosingNews()
  }

  private addEvidence(evidence: Evidence): void {
    this.shared.evidence.add(this.services, evidence)
  }
}
