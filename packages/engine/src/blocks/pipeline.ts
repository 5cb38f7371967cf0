import { AppError } from '@flexbft/app'
import {
  ancestorAt,
  type BlameCertificate,
  type BlockId,
  type Broadcast,
  type BuildRequest,
  type Certificate,
  compareRank,
  type FetchedBlock,
  type Hash,
  type HeldBlock,
  idOf,
  type Proposal,
  parentOf,
  type Signed,
  type SignedHeader,
} from '@flexbft/core'
import type { Commits } from '../commits/commits.js'
import type { BlockBuilder, BuiltBlock } from '../consensus/block-builder.js'
import type { BodySender } from '../consensus/body-sender.js'
import type { Driver } from '../consensus/driver.js'
import { EarlyBlocks } from '../consensus/early-blocks.js'
import type { Changes } from '../epochs/changes.js'
import type { Detector } from '../evidence/detector.js'
import type { ForkArchive } from '../evidence/fork-archive.js'
import type { TxFlow } from '../mempool/tx-flow.js'
import type { Uses } from '../services.js'
import type { StatusReporter } from '../status-reporter.js'
import { isBehind } from '../sync/fetch-target.js'
import { ForkChoice, type HeadMove } from './fork-choice.js'
import type { BlockContents } from './hold.js'
import { type Admission, BlockIntake } from './intake.js'
import type { States } from './states.js'

const PROBE_TIMEOUTS = 2
/** After the app has failed a leader. It is as long as the failure took, if that is more. */
const REST_MS_MIN = 500
/** Past this, execution rather than the links may be what a round waits for. */
const SMALL_BLOCK_TXS_MAX = 512

export interface PipelineParts {
  readonly driver: Driver
  readonly builder: BlockBuilder
  readonly bodies: BodySender
  readonly states: States
  readonly commits: Commits
  readonly flow: TxFlow
  readonly changes: Changes
  readonly detector: Detector
  readonly archive: ForkArchive
  readonly reporter: StatusReporter
  /** Acts on a checked message as if a peer had sent it. */
  deliver(message: Broadcast): void
  /** Called last, for a block that someone else built. */
  onChecked(block: HeldBlock): void
  /** A block has run out of time, and its body has not been kept. */
  fetchAgain(): void
  /** The chain is leaving the closing block that this epoch had ended with. */
  onReopen(): void
  onCommitsChanged(): void
}

/**
 * A block's way through the node. It is *checked* by executing it, *certified* once `qr` of votes are stored with it,
 * and becomes the *head* if it then ranks highest. Each of these three steps is one method here, which lists in order
 * who hears of it.
 */
export class BlockPipeline {
  readonly intake: BlockIntake
  readonly forkChoice: ForkChoice
  readonly early: EarlyBlocks
  /** The fetched block that is waiting for its parent's state. */
  private waitingProposal: Proposal | undefined
  private lastProposed: { readonly block: HeldBlock; readonly executed: BlockContents } | undefined
  private restUntilMs = 0
  /** The highest height at which the app has been run on a whole block. */
  private triedHeight = 0
  /** The last uncertified block of the current view to run out of time, and how long its tries have taken. */
  private overrun: { readonly hash: Hash; readonly workMs: number } | undefined

  constructor(
    private readonly services: Uses<
      | 'timing'
      | 'epoch'
      | 'blocks'
      | 'wholeStore'
      | 'validators'
      | 'signer'
      | 'execution'
      | 'store'
      | 'runtime'
      | 'log'
      | 'limits'
      | 'events'
      | 'canTakeSnapshot'
    >,
    private readonly parts: PipelineParts,
  ) {
    const { states, flow, driver, reporter } = parts
    this.intake = new BlockIntake(services, states, {
      wasChecked: (id) => this.isCurrent && flow.txs.wasChecked(id),
      onHeld: (block, executed, workMs) => this.onChecked(block, executed, workMs),
      onInvalid: ({ header }, reason) => {
        reporter.onRefusedBlock(header.height, reason, 'disputed')
        driver.step({ type: 'accused', view: header.view, cause: 'invalid-block' })
      },
      onDisputed: ({ header }, ...rest) => {
        if (this.isCurrent) flow.disputes.onInvalidBlock(services.validators.leaderOf(header.view), ...rest)
      },
      onOverrun: ({ header }, ...rest) => this.onOverrun(idOf(header), ...rest),
    })
    this.forkChoice = new ForkChoice(services, states, {
      onCertified: (block, certificate) => this.onCertified(block, certificate),
      onHeadMoved: (move) => this.onHeadMoved(move),
      onTailMoved: (head) => {
        parts.commits.quorum.consider(head)
        this.announceCommit()
      },
    })
    this.early = new EarlyBlocks(
      services,
      () => driver.validator.record,
      (block) => this.forkChoice.votesFor(block),
    )
  }

  get isCurrent(): boolean {
    const { epoch, store } = this.services
    return store.epochs.current.id === epoch.id
  }

  /** Proposes a block if this validator leads and one is due. */
  propose(): void {
    const { driver, flow } = this.parts
    driver.propose({
      build: (request) => this.build(request),
      onHeld: (block, executed) => {
        this.onOwnHeld(block, executed)
        return !!block.header.closing || flow.txs.pendingCount <= executed.txCount
      },
    })
  }

  /**
   * After a restart it is not known which pooled transactions the parent holds. A large block gets an early child only
   * if as many others wait, or a busy chain would spread the same transactions over more blocks.
   */
  wantsEarlyChild(parent: BlockId): boolean {
    const { bodies, flow } = this.parts
    if (this.lastProposed?.block.hash !== parent.hash) return false
    const { txCount } = this.lastProposed.executed
    return (txCount <= SMALL_BLOCK_TXS_MAX || flow.txs.pendingCount >= 2 * txCount) && bodies.canSendEarly
  }

  /** This validator's own early header is on disk. Its block joins the tree once the parent is certified. */
  holdOwnEarly(early: SignedHeader, executed: BlockContents): void {
    const { bodies, deliver } = this.parts
    const { blocks } = this.services.store
    this.early.hold(early, (proposal) => {
      this.onOwnHeld(blocks.add(proposal, executed), executed)
      deliver({ type: 'proposal', proposal })
      bodies.send(proposal)
    })
    if (this.early.has(idOf(early.header).hash)) bodies.sendEarly(early, executed.body)
  }

  /** The header and the body's hash have been checked. With the parent's certificate, it arrives like any block. */
  holdEarly(early: SignedHeader, body: Uint8Array): void {
    const { driver, deliver } = this.parts
    this.early.hold(early, (proposal) => {
      const message = { type: 'proposal', proposal } as const
      if (driver.validator.cares(message)) deliver(message)
      if (driver.validator.expects(idOf(early.header))) this.intake.offer(proposal, body)
    })
  }

  /** If an honest validator found this one's block invalid, the cause may be one transaction. */
  onViewBlamed({ view, blames }: BlameCertificate): void {
    const { store, execution, validators } = this.services
    const refusals = blames.filter(({ cause }) => cause === 'invalid-block')
    if (validators.powerOf(refusals) <= validators.totalPower - validators.quorum) return

    const { block, executed } = this.lastProposed ?? {}
    const state = block?.view === view ? store.state.at(parentOf(block.header)) : undefined
    if (block === undefined || executed === undefined || state === undefined) return
    this.parts.flow.disputes.onOwnBlockRefused(executed.txIds, () =>
      execution.validate(state, block.header, executed.body, () => true),
    )
  }

  /** When no block comes, tries an empty one, so that every node can tell if the app is the cause, and not only leaders. */
  probeIfStalled(nowMs: number): void {
    const { store, timing } = this.services
    const { flow, reporter } = this.parts
    const height = store.blocks.head.height + 1
    if (height <= this.triedHeight || nowMs - reporter.headAtMs < PROBE_TIMEOUTS * timing.timeoutMs) return
    this.triedHeight = height
    flow.txs.trial([])
  }

  /** Takes in a block whose signatures and body hash have been checked. */
  admitFetched({ proposal, body, votes }: FetchedBlock): Admission {
    const { driver, reporter, deliver } = this.parts
    const block = idOf(proposal.header)
    // Delivering it wakes the catch-up, which would then offer it again and again until the state is ready.
    if (proposal !== this.waitingProposal && !driver.validator.expects(block))
      deliver({ type: 'proposal', proposal })
    this.addVotes(block, votes)

    const isCertified =
      this.services.validators.isQuorum(votes) || block.hash === driver.validator.record.lock.block.hash
    const admission = this.intake.admit(proposal, body, isCertified)
    this.waitingProposal = admission === 'busy' ? proposal : undefined
    if (admission === 'invalid' && this.services.validators.isQuorum(votes))
      reporter.divergence = this.intake.faultOf(block.hash)
    return admission
  }

  /** The signatures have been checked. */
  addVotes(block: BlockId, votes: readonly Signed[]): void {
    this.parts.detector.onVotes(block, votes)
    this.forkChoice.addVotes(block, votes)
  }

  /** Tells the validator, for its final vote, and the subscribers what `quorum:qr` has committed. */
  announceCommit(): void {
    const { epoch, validators, store, events, signer } = this.services
    const { driver, commits, onCommitsChanged } = this.parts
    const closing = store.epochs.endOf(epoch)?.crossing.header
    if (signer !== undefined)
      driver.step({
        type: 'committed',
        block: closing ? idOf(closing) : commits.quorum.committed(validators.quorum),
      })
    events.emit('commit', 'quorum')
    onCommitsChanged()
  }

  private onOwnHeld(block: HeldBlock, executed: BlockContents): void {
    this.lastProposed = { block, executed }
    this.forkChoice.onHeld(block, executed.txIds)
    this.intake.onHeld(block)
  }

  /** A leader whose app fails stays up, lets the view time out, and tries again now and then. */
  private build(request: BuildRequest): BuiltBlock | undefined {
    const { runtime, store } = this.services
    const { lastProposed } = this
    const startMs = runtime.monotonicMs()
    if (startMs < this.restUntilMs) return undefined
    this.triedHeight = request.parent.height + 1
    // A block's transactions leave the pool when it becomes the head.
    const { hash } = request.parent
    const isPooled = lastProposed?.block.hash === hash && store.blocks.head.hash !== hash
    try {
      return this.parts.builder.build(request, isPooled ? lastProposed.executed.txIds : [])
    } catch (error) {
      if (!(error instanceof AppError)) throw error
      const nowMs = runtime.monotonicMs()
      this.restUntilMs = nowMs + Math.max(REST_MS_MIN, nowMs - startMs)
      this.parts.reporter.onAppError(this.triedHeight, error)
      return undefined
    }
  }

  /**
   * A long try looks like a stall, which restarts the view's timeout, and a leader can cause one try after another.
   * So the tries are timed here. The first is never enough, since the block's certificate may have come meanwhile.
   */
  private onOverrun(block: BlockId, reason: string, workMs: number): void {
    const { driver, reporter, fetchAgain } = this.parts
    const { record, timeoutMs } = driver.validator
    reporter.onRefusedBlock(block.height, reason, 'failing')
    fetchAgain()
    if (block.view !== record.view || compareRank(block, record.lock.block) <= 0) return

    const earlierMs = this.overrun?.hash === block.hash ? this.overrun.workMs : undefined
    this.overrun = { hash: block.hash, workMs: (earlierMs ?? 0) + workMs }
    if (earlierMs !== undefined && this.overrun.workMs >= timeoutMs)
      driver.step({ type: 'accused', view: block.view, cause: 'timeout' })
  }

  /** The validator comes first, so that its vote does not wait for the head to move. */
  private onChecked(block: HeldBlock, { txIds, body }: BlockContents, workMs: number): void {
    const { driver, flow, detector } = this.parts
    this.triedHeight = block.height
    if (this.isCurrent && !block.header.tailOf) flow.speed.onChecked(block, body.length, workMs)
    driver.onChecked(block, workMs)
    this.forkChoice.onHeld(block, txIds)
    detector.onHeld(block)
    this.parts.onChecked(block)
  }

  /** Also for each further vote, which may commit the block under a stricter rule. */
  private onCertified(block: HeldBlock, certificate: Certificate): void {
    const { driver, commits, archive, deliver } = this.parts
    archive.keepOpener(this.services.epoch.id, block, false)
    if (compareRank(block, driver.validator.record.lock.block) > 0)
      deliver({ type: 'certificate', certificate })
    if (commits.quorum.consider(block)) this.announceCommit()
  }

  /** What was undone is told before what replaces it, and commits last, when all that they refer to is in place. */
  private onHeadMoved({ head, forkPoint, abandoned, joined }: HeadMove): void {
    const { events } = this.services
    const { driver, builder, states, commits, flow, changes, reporter } = this.parts
    const accuse = ({ view }: HeldBlock): void =>
      void driver.step({ type: 'accused', view, cause: 'censorship' })

    if (!this.isCurrent) this.parts.onReopen()
    if (abandoned.length > 0) {
      commits.quorum.onFork(idOf(forkPoint.header))
      for (const block of abandoned) flow.txs.onAbandoned(block)
      reporter.onReorg(abandoned)
      this.archiveFork(abandoned, head)
    }
    for (const { block, txIds } of joined) {
      if (flow.onCanonical(block, txIds)) accuse(block)
      commits.quorum.consider(block)
      events.emit('certified', block, txIds)
    }

    reporter.onHead(head)
    builder.onHead(head)
    states.onHead(head)
    if (!isBehind(driver.validator, head) && flow.speed.showsFault(head)) accuse(head)
    if (changes.showsFault(head)) accuse(head)
    this.announceCommit()
    // Attestations and final votes may have come before their blocks.
    events.emit('commit', 'sync')
    events.emit('commit', 'final')
  }

  /** Keeps the certificates that were left, and their rivals of the same views. Those of later epochs prove nothing. */
  private archiveFork(abandoned: readonly HeldBlock[], head: HeldBlock): void {
    const { epoch, blocks } = this.services
    for (const block of abandoned.filter(({ header }) => epoch.owns(header))) {
      const rival = ancestorAt(blocks, head, block.height)
      for (const each of rival?.view === block.view ? [block, rival] : [block])
        this.parts.archive.keepCertified(epoch.id, each, blocks.votes(each))
    }
  }
}
