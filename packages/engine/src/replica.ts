import { AppError } from '@flexbft/app'
import {
  type Broadcast,
  idOf,
  type Notice,
  type Peer,
  type PeerId,
  type Proposal,
  parentOf,
  partsOfReport,
  type Validator,
  type ValidatorIndex,
} from '@flexbft/core'
import { BlockPipeline } from './blocks/pipeline.js'
import { States } from './blocks/states.js'
import { Commits } from './commits/commits.js'
import { FinalInterest } from './commits/final-interest.js'
import { RuleWatches } from './commits/rule-watches.js'
import { BlockBuilder } from './consensus/block-builder.js'
import { BodySender } from './consensus/body-sender.js'
import { Driver } from './consensus/driver.js'
import { Detector } from './evidence/detector.js'
import { EvidencePool } from './evidence/evidence-pool.js'
import { coalesced } from './lifecycle.js'
import { TxFlow } from './mempool/tx-flow.js'
import type { Services } from './services.js'
import { StatusReporter } from './status-reporter.js'
import { BlockServer } from './sync/block-server.js'
import { CatchUp } from './sync/catch-up.js'
import { fetchTarget, isBehind } from './sync/fetch-target.js'

/**
 * Puts the engine's parts together, and hands each checked message first to the validator and then to the parts that
 * keep a record of it. What follows from a block is in `BlockPipeline`, and from the validator's output in `Driver`.
 */
export class Replica {
  readonly driver: Driver
  readonly states: States
  readonly pipeline: BlockPipeline
  readonly catchUp: CatchUp
  readonly server: BlockServer
  readonly commits: Commits
  readonly watches: RuleWatches
  readonly finalInterest: FinalInterest
  readonly evidence: EvidencePool
  readonly detector: Detector
  readonly flow: TxFlow
  readonly reporter: StatusReporter
  private readonly scheduleProposal: () => void

  constructor(private readonly services: Services) {
    const deliver = (message: Broadcast): void => this.deliver(message)
    this.scheduleProposal = coalesced(services.runtime, () => {
      if (this.flow.forwarder.isLeader) this.pipeline.propose()
    })
    this.reporter = new StatusReporter(services)
    this.commits = new Commits(services)
    this.watches = new RuleWatches(services, deliver)
    this.finalInterest = new FinalInterest(services, this.commits, () => this.driver.step({ type: 'poll' }))
    this.evidence = new EvidencePool(services)
    this.detector = new Detector(services, this.evidence)
    this.flow = new TxFlow(
      services,
      () => this.leader,
      this.scheduleProposal,
      (height, error) => this.reporter.onAppError(height, error),
    )
    this.server = new BlockServer(services, (block) => this.driver.withholds(block))
    this.states = new States(
      services,
      () => this.resume(),
      (height, reason) => this.reporter.onAppError(height, new AppError(reason)),
    )
    const bodies = new BodySender(services)
    this.driver = new Driver(services, {
      hasPendingTxs: () => this.flow.txs.hasPending,
      wantsEarlyChild: (parent) => this.pipeline.wantsEarlyChild(parent),
      wantsFinalVotes: () => this.finalInterest.isWanted,
      onReleased: (message) => {
        deliver(message)
        if (message.type === 'proposal') bodies.send(message.proposal)
      },
      onEarlyReleased: (early, executed) => this.pipeline.holdOwnEarly(early, executed),
      onBuildDue: this.scheduleProposal,
      onNotice: (notice) => this.onNotice(notice),
    })

    const { driver, states, commits, flow, detector, reporter } = this
    this.pipeline = new BlockPipeline(services, {
      ...{ driver, bodies, states, commits, flow, detector, reporter, deliver },
      builder: new BlockBuilder(services, states, flow.txs, this.scheduleProposal),
      onChecked: (block) => {
        this.server.onHeld(block)
        this.catchUp.onProgress()
      },
      fetchAgain: () => this.catchUp.resume(),
    })
    this.catchUp = new CatchUp(services, {
      target: () => fetchTarget(services, this.validator, this.pipeline.intake, flow.forwarder),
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
    if (message.type === 'proposal' && from !== undefined) this.flow.forwarder.upstream = from
    this.driver.step({ type: 'message', message }, from)
    for (const part of message.type === 'report' ? partsOfReport(message.report) : [message])
      this.record(part)
    this.pipeline.early.resume()

    if (this.validator.record.lock === lock) return
    this.reporter.lockedAtMs = this.services.runtime.monotonicMs()
    if (this.services.store.blocks.get(this.validator.record.lock.block) === undefined) this.catchUp.resume()
  }

  onConnect(peer: Peer): void {
    this.catchUp.onConnect(peer.id)
    this.watches.onConnect(peer.id)
    this.finalInterest.onConnect(peer)
    this.flow.onConnect(peer)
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
        this.pipeline.addVotes(message.vote.block, [
          { signer: message.vote.signer, signature: message.vote.signature },
        ])
        break
      case 'final':
        this.detector.onFinalVote(message.vote)
        this.commits.addFinalVote(message.vote)
        break
      case 'attestation':
        this.commits.addAttestation(message.attestation)
        this.watches.onAttestation(message.attestation)
        break
      case 'equivocation':
        this.evidence.add({ type: 'double-proposal', ...message.equivocation })
        break
      case 'evidence':
        this.evidence.add(message.evidence)
        break
    }
  }

  private onProposal({ header, parentVotes }: Proposal): void {
    this.pipeline.addVotes(parentOf(header), parentVotes)
    const block = this.services.store.blocks.get(idOf(header))
    if (block === undefined) this.catchUp.resume()
    else this.driver.step({ type: 'validated', block })
  }

  private onNotice(notice: Notice): void {
    this.reporter.onNotice(notice)
    const { entry } = this.validator.record
    if (notice.type === 'view' && entry !== null) this.pipeline.onViewBlamed(entry)
    if (notice.type === 'view') this.flow.onView()
    if (notice.type === 'stalled') this.flow.onAbsence()
    if (notice.type === 'equivocation' && notice.proof !== null)
      this.evidence.add({ type: 'double-proposal', ...notice.proof })
  }
}
