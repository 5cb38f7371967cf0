import type { ExecutedBlock } from '@flexbft/app'
import {
  type BlockId,
  type Broadcast,
  type Certificate,
  compareRank,
  type FetchedBlock,
  type Hash,
  type HeldBlock,
  idOf,
  type Notice,
  type Peer,
  type PeerId,
  type Proposal,
  parentOf,
  partsOfReport,
  type Signed,
  type Validator,
  type ValidatorIndex,
} from '@flexbft/core'
import { ForkChoice } from './blocks/fork-choice.js'
import { type Admission, BlockIntake } from './blocks/intake.js'
import { States } from './blocks/states.js'
import { Commits } from './commits/commits.js'
import { Watches } from './commits/watches.js'
import { Driver } from './consensus/driver.js'
import { Proposer } from './consensus/proposer.js'
import { Detector } from './evidence/detector.js'
import { EvidencePool } from './evidence/evidence-pool.js'
import { coalesced } from './lifecycle.js'
import { TxFlow } from './mempool/tx-flow.js'
import type { Shared } from './parts.js'
import { StatusReporter } from './status-reporter.js'
import { BlockServer } from './sync/block-server.js'
import { CatchUp, type CatchUpListener } from './sync/catch-up.js'
import { missingBlock } from './sync/missing.js'

/** The leader sends each body to the validators it is linked to. They wait this long before fetching one. */
const BODY_WAIT_MS = 400
/** A node whose head is further than this below the lock is catching up. */
const BEHIND_BLOCKS = 8

/** Connects the engine's parts: what each of them needs to hear when another has done something. */
export class Replica {
  readonly driver: Driver
  readonly states: States
  readonly intake: BlockIntake
  readonly catchUp: CatchUp
  readonly server: BlockServer
  readonly commits: Commits
  readonly watches: Watches
  readonly evidence: EvidencePool
  readonly detector: Detector
  readonly flow: TxFlow
  readonly reporter: StatusReporter
  private readonly proposer: Proposer
  readonly forkChoice: ForkChoice
  private readonly scheduleBuild: () => void
  /** The fetched block that is waiting for its parent's state. */
  private waitingProposal: Proposal | undefined

  constructor(private readonly shared: Shared) {
    this.scheduleBuild = coalesced(shared.runtime, () => this.build())
    this.reporter = new StatusReporter(shared)
    this.commits = new Commits(shared)
    this.watches = new Watches(shared, (message) => this.deliver(message))
    this.evidence = new EvidencePool(shared)
    this.detector = new Detector(shared, this.evidence)
    this.flow = new TxFlow(shared, () => this.leader, this.scheduleBuild)
    this.server = new BlockServer(shared, (block) => this.driver.withholds(block))
    this.states = new States(shared, () => this.resume())
    this.driver = new Driver(shared, {
      hasPendingTxs: () => this.flow.txs.hasPending,
      onReleased: (message) => this.onReleased(message),
      onBuildDue: this.scheduleBuild,
      onNotice: (notice) => this.onNotice(notice),
    })
    this.proposer = new Proposer(shared, this.driver, this.states, this.flow.txs, this.scheduleBuild)
    this.intake = new BlockIntake(shared, this.states, {
      wasChecked: (id) => this.flow.txs.pool.get(id) !== undefined,
      onHeld: (block, executed, workMs) => this.onHeld(block, executed, workMs),
      onInvalid: ({ header }) =>
        this.driver.step({ type: 'accused', view: header.view, cause: 'invalid-block' }),
    })
    this.forkChoice = new ForkChoice(shared, this.states, {
      onVotes: (block, certificate) => this.onCertified(block, certificate),
      onAbandoned: (blocks) => this.onAbandoned(blocks),
      onCanonical: (block, txIds) => this.onCanonical(block, txIds),
      onHead: (head) => this.onHead(head),
    })
    this.catchUp = new CatchUp(shared, {
      target: () => this.target(),
      expects: (block) => this.validator.expects(block),
      admit: (block) => this.admitFetched(block),
    })
  }

  get validator(): Validator {
    return this.driver.validator
  }

  get leader(): ValidatorIndex {
    return this.shared.chain.leaderOf(this.validator.record.view)
  }

  get isBehind(): boolean {
    return this.validator.record.lock.block.height - this.shared.store.blocks.head.height > BEHIND_BLOCKS
  }

  /** Takes up again what was on disk when the last run ended. */
  restore(): void {
    const { blocks } = this.shared.store
    const { lock, lastVote, lastStatus, lastFinalVote } = this.validator.record
    this.onVotes(lock.block, lock.votes)
    for (const id of [blocks.head, lock.block, lastVote?.block]) {
      const block = id && blocks.get(id)
      if (!block?.proposal) continue
      this.forkChoice.reconsider(block)
      this.deliver({ type: 'proposal', proposal: block.proposal })
    }

    if (lastVote !== null) this.deliver({ type: 'vote', vote: lastVote })
    if (lastStatus !== null) this.deliver({ type: 'status', status: lastStatus })
    for (const vote of [...this.commits.finalVotes(), ...(lastFinalVote === null ? [] : [lastFinalVote])]) {
      this.deliver({ type: 'final', vote })
    }
    this.onQuorumCommit()
    this.resume()
  }

  /** Acts on a message that has been checked, or is this node's own. */
  deliver(message: Broadcast, from?: PeerId): void {
    const lock = this.validator.record.lock
    if (message.type === 'proposal' && from !== undefined) this.flow.forwarder.upstream = from
    this.driver.step({ type: 'message', message }, from)
    for (const part of message.type === 'report' ? partsOfReport(message.report) : [message])
      this.record(part)

    if (this.validator.record.lock === lock) return
    this.reporter.lockedAtMs = this.shared.runtime.monotonicMs()
    if (this.shared.store.blocks.get(this.validator.record.lock.block) === undefined) this.catchUp.resume()
  }

  onConnect(peer: Peer): void {
    this.catchUp.onConnect(peer.id)
    this.watches.onConnect(peer.id)
    this.flow.onConnect(peer)
  }

  /** Goes on with whatever was waiting for a block or for a state. */
  resume(): void {
    this.forkChoice.resume()
    this.intake.resume()
    this.catchUp.resume()
    this.scheduleBuild()
  }

  /** What a message means to everything but the validator. */
  private record(message: Broadcast): void {
    switch (message.type) {
      case 'proposal':
        this.onProposal(message.proposal)
        break
      case 'certificate':
        this.onVotes(message.certificate.block, message.certificate.votes)
        break
      case 'status':
        this.onVotes(message.status.lock.block, message.status.lock.votes)
        break
      case 'vote':
        this.onVotes(message.vote.block, [{ signer: message.vote.signer, signature: message.vote.signature }])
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
    this.onVotes(parentOf(header), parentVotes)
    const block = this.shared.store.blocks.get(idOf(header))
    if (block === undefined) this.catchUp.resume()
    else this.driver.step({ type: 'validated', block })
  }

  private onVotes(block: BlockId, votes: readonly Signed[]): void {
    this.detector.onVotes(block, votes)
    this.forkChoice.addVotes(block, votes)
  }

  private onHeld(block: HeldBlock, { txIds, body }: ExecutedBlock, workMs: number): void {
    this.flow.speed.onChecked(block, body.length, workMs)
    this.driver.step({ type: 'validated', block })
    this.forkChoice.onHeld(block, txIds)
    this.detector.onHeld(block)
    this.server.onHeld(block)
    this.catchUp.onProgress()
  }

  private onCertified(block: HeldBlock, certificate: Certificate): void {
    if (compareRank(block, this.validator.record.lock.block) > 0)
      this.deliver({ type: 'certificate', certificate })
    if (this.commits.quorum.consider(block)) this.onQuorumCommit()
  }

  private onAbandoned(blocks: readonly HeldBlock[]): void {
    this.commits.quorum.onFork(parentOf((blocks[0] as HeldBlock).header))
    for (const block of blocks) this.flow.txs.onAbandoned(block)
    this.reporter.onReorg(blocks)
  }

  private onCanonical(block: HeldBlock, txIds: readonly Hash[]): void {
    if (this.flow.onCanonical(block, txIds))
      this.driver.step({ type: 'accused', view: block.view, cause: 'censorship' })
    this.commits.quorum.consider(block)
    this.shared.events.emit('certified', block, txIds)
  }

  private onHead(head: HeldBlock): void {
    this.reporter.onHead(head)
    this.proposer.onHead(head)
    this.states.onHead(head)
    if (!this.isBehind && this.flow.speed.convicts(head))
      this.driver.step({ type: 'accused', view: head.view, cause: 'censorship' })
    this.onQuorumCommit()
    // Attestations and final votes may have come before their blocks.
    this.shared.events.emit('commit', 'sync')
    this.shared.events.emit('commit', 'final')
  }

  private onQuorumCommit(): void {
    const { chain, events, signer } = this.shared
    if (signer !== undefined)
      this.driver.step({ type: 'committed', block: this.commits.quorum.committed(chain.quorum) })
    events.emit('commit', 'quorum')
  }

  private onNotice(notice: Notice): void {
    this.reporter.onNotice(notice)
    if (notice.type === 'view') this.flow.onView()
    if (notice.type === 'stalled') this.flow.onAbsence()
    if (notice.type === 'equivocation' && notice.proof !== null)
      this.evidence.add({ type: 'double-proposal', ...notice.proof })
  }

  private build(): void {
    const proposed = this.flow.forwarder.isLeader ? this.proposer.propose() : undefined
    if (proposed === undefined) return

    // The signed block must never reach the disk ahead of the record that owns up to it.
    const block = this.intake.hold(proposed.proposal, proposed.block)
    this.driver.flush()
    this.forkChoice.onHeld(block, proposed.block.txIds)
  }

  private onReleased(message: Broadcast): void {
    const { store, transport } = this.shared
    this.deliver(message)
    if (message.type !== 'proposal') return

    const body = store.blocks.body(idOf(message.proposal.header))
    const validators = transport.peers().flatMap(({ id, validator }) => (validator === undefined ? [] : id))
    if (body !== undefined) transport.send(validators, { type: 'block', proposal: message.proposal, body })
  }

  private target(): ReturnType<CatchUpListener['target']> {
    const { store, signer } = this.shared
    const block = missingBlock(this.validator, store.blocks, this.intake)
    if (block === undefined) return undefined

    const isOnItsWay =
      signer !== undefined &&
      block.view === this.validator.record.view &&
      !this.isBehind &&
      this.flow.forwarder.linksLeader()
    return {
      block,
      waitMs: isOnItsWay ? BODY_WAIT_MS : 0,
      peer: this.voterOf(block) ?? this.flow.forwarder.upstream,
    }
  }

  /** A voter has the body. The leader is passed over, since it may be slowing the round by keeping the body back. */
  private voterOf({ hash }: BlockId): PeerId | undefined {
    const { lastVotes } = this.validator
    const hasVoted = ({ validator }: Peer): boolean =>
      validator !== undefined && validator !== this.leader && lastVotes[validator]?.hash === hash
    return this.shared.transport.peers().find(hasVoted)?.id
  }

  private admitFetched({ proposal, body, votes }: FetchedBlock): Admission {
    const { chain } = this.shared
    const block = idOf(proposal.header)
    // Delivering it wakes the catch-up, which would then offer it again and again until the state is ready.
    if (proposal !== this.waitingProposal && !this.validator.expects(block))
      this.deliver({ type: 'proposal', proposal })
    this.onVotes(block, votes)

    const admission = this.intake.admit(proposal, body)
    this.waitingProposal = admission === 'busy' ? proposal : undefined
    if (admission === 'invalid' && chain.powerOf(votes) >= chain.quorum)
      this.reporter.divergence = this.intake.faultOf(block.hash)
    return admission
  }
}
