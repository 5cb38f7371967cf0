import { EventEmitter } from 'node:events'
import { AppError } from '@flexbft/app'
import type {
  AuditRecords,
  BlockId,
  BlockRef,
  Chain,
  ClientRule,
  CommitProof,
  FinalVote,
  Hash,
  Json,
  Message,
  Peer,
  PeerId,
  Rank,
  Request,
  Response,
  SignedChange,
  TransportHandler,
  Tx,
  Verdict,
  View,
} from '@flexbft/core'
import { RuleError, required } from '@flexbft/core'
import type { ProvableState } from '@flexbft/storage'
import {
  type EngineApi,
  type EngineEvents,
  type EngineStatus,
  type EpochEvidence,
  type PendingChecks,
  type PoolStatus,
  type RulePosition,
  type RuleWatch,
  SubmitError,
} from './api.js'
import { States } from './blocks/states.js'
import { EpochRouter } from './epochs/epoch-router.js'
import { EpochViews } from './epochs/epoch-views.js'
import { RulePositions } from './epochs/rule-positions.js'
import { Lifecycle } from './lifecycle.js'
import { ENGINE_LIMITS } from './limits.js'
import type { EngineOptions } from './ports.js'
import type { Replica } from './replica.js'
import type { NodeServices, Services } from './services.js'
import { SharedParts } from './shared-parts.js'

const TICK_MS = 250
/** How often what can be learnt again from peers is written down all the same. */
const TICKS_PER_SAVE = 4

export interface Engine extends EngineApi, TransportHandler {
  /** The pending transactions that this node is responsible for. They can be read after a stop or a failure too. */
  pendingTxs(): readonly Tx[]
  /** Checks those of an earlier engine again. Returns how many are pending, or undefined if this one has stopped. */
  restoreTxs(txs: readonly Tx[]): number | undefined
  /** Sends nothing more. The caller closes the store and the transport. */
  stop(): Promise<void>
}

/** Recovers state from the blocks if need be, then joins the protocol. */
export async function startEngine(options: EngineOptions): Promise<Engine> {
  const { store, ...ports } = options
  const events = new EventEmitter<EngineEvents>()
  const lifecycle = new Lifecycle(options.runtime, (error) => events.emit('failure', error))
  const node: NodeServices = {
    ...ports,
    chain: options.verifier.chain,
    wholeStore: store,
    limits: options.limits ?? ENGINE_LIMITS,
    events,
    runtime: lifecycle.runtime,
    follow: (work, then) => lifecycle.follow(work, then),
  }

  // A snapshot that was given up, or taken on another fork, has left the epochs ahead of the head.
  const { epochs, blocks } = store
  if (!epochs.current.owns(blocks.head.header) && blocks.head.hash !== epochs.current.genesisBlock.hash)
    epochs.reopen(required(epochs.at(blocks.head.header.epoch), "the head's epoch"))
  // No header vouches for the genesis state, so until one does it is made afresh, in case `init` was mended.
  if (store.blocks.head.height === 0) await store.state.reset(options.execution.genesisWrites())
  await new States({ ...node, store }, () => undefined).recover(store.blocks.head)
  return new RunningEngine(node, lifecycle)
}

class RunningEngine implements Engine {
  readonly chain: Chain
  readonly events: EventEmitter<EngineEvents>
  readonly blocks: EngineApi['blocks']
  readonly epochs: EngineApi['epochs']
  /** Those of whichever epoch is current. */
  private readonly services: Services
  private readonly views: EpochViews
  private readonly positions: RulePositions
  private readonly shared: SharedParts
  private readonly router: EpochRouter
  private ticks = 0

  constructor(
    node: NodeServices,
    private readonly lifecycle: Lifecycle,
  ) {
    this.chain = node.chain
    this.events = node.events
    this.blocks = node.wholeStore.blocks
    this.epochs = node.wholeStore.epochs
    this.views = new EpochViews(node)
    this.services = this.views.ofCurrent()
    this.positions = new RulePositions(node.wholeStore.epochs)
    this.shared = new SharedParts(this.services, {
      leader: () => this.replica.leader,
      committed: (rule) => this.committedIfKnown(rule),
      deliver: (message) => this.replica.deliver(message),
      onWork: () => this.replica.scheduleProposal(),
      onFinalVotesWanted: () => this.replica.driver.step({ type: 'poll' }),
      onStateAvailable: () => {
        for (const { replica } of this.router.running.all) replica.resume()
      },
    })
    this.router = new EpochRouter(node, this.views, this.shared, (error) => lifecycle.fail(error))

    try {
      this.router.running.start()
    } catch (error) {
      lifecycle.stop()
      throw error
    }
    node.runtime.after(TICK_MS, () => this.tick())
  }

  private get replica(): Replica {
    return this.router.running.current.replica
  }

  onMessage(message: Message, from: PeerId): Verdict {
    return this.lifecycle.run(() => this.router.receive(message, from)) ?? 'ignore'
  }

  onRequest(request: Request): Response | Promise<Response> {
    const response = this.lifecycle.run(() => this.router.answer(request))
    return response ?? Promise.reject(new Error(`this node is not answering ${request.type} requests`))
  }

  onConnect(peer: Peer): void {
    this.lifecycle.run(() => {
      const { watches, finalInterest, flow } = this.shared
      this.router.onConnect(peer)
      const known = this.services.transport.peers().find(({ id }) => id === peer.id)
      if (known === undefined) return
      watches.onConnect(known.id)
      finalInterest.onConnect(known)
      flow.onConnect(known)
    })
  }

  status(): EngineStatus {
    const { replica } = this
    const { validator } = replica
    const { reporter, flow } = this.shared
    const forkedAway = replica.catchUp.isForkedAway || replica.pipeline.forkChoice.isOutOfReach
    return {
      view: validator.record.view,
      leader: replica.leader,
      lock: validator.record.lock.block,
      syncing: replica.isBehind,
      headAgeMs: this.services.runtime.monotonicMs() - reporter.headAtMs,
      timeoutMs: validator.timeoutMs,
      mempool: { ...flow.txs.pool.size },
      validator: this.services.signer?.index,
      signing: validator.signing,
      lastVotes: validator.lastVotes,
      viewChanges: reporter.viewChanges,
      divergence: reporter.divergence,
      appTrouble: reporter.appTrouble,
      needsSnapshot: forkedAway || replica.catchUp.needsSnapshot,
      forkedAway,
      missingApp: this.services.execution.missing,
      retirement: this.router.retirement.status,
    }
  }

  submit(payload: Uint8Array, idempotencyKey?: string): Hash {
    if (!this.lifecycle.isRunning) throw new SubmitError('full', 'the node is stopping; try another')
    const submit = (): Hash => this.shared.flow.txs.submit(payload, idempotencyKey)
    return this.lifecycle.call(submit, (error) => error instanceof SubmitError)
  }

  pendingTxs(): readonly Tx[] {
    return this.shared.flow.txs.own()
  }

  restoreTxs(txs: readonly Tx[]): number | undefined {
    return this.lifecycle.run(() => this.shared.flow.txs.restore(txs))
  }

  checkAhead(payloads: readonly Uint8Array[]): void {
    this.lifecycle.run(() => this.services.execution.checkAhead(payloads))
  }

  checkOnWorkers(payloads: readonly Uint8Array[]): PendingChecks | undefined {
    return this.lifecycle.run(() => this.shared.flow.txs.checkOnWorkers(payloads))
  }

  checkRoom(): void {
    this.shared.flow.txs.checkRoom(new Uint8Array())
  }

  poolStatus(id: Hash): PoolStatus | undefined {
    return this.shared.flow.txs.status(id)
  }

  submitChange(change: SignedChange): string | undefined {
    if (!this.lifecycle.isRunning) return 'the node is stopping; try another'
    return this.lifecycle.call(
      () => this.router.submit(change),
      () => false,
    )
  }

  position(rule: ClientRule): RulePosition {
    const position = this.positions.of(rule)
    if (position.obstacle !== undefined) this.router.onAwaited(position.epoch)
    return position
  }

  committed(asked: ClientRule): BlockId {
    const { epoch, rule } = this.position(asked)
    return this.views.of(epoch).commits.committed(rule)
  }

  prove(asked: ClientRule, block: BlockRef): CommitProof | undefined {
    const { epoch, rule } = this.position(asked)
    return this.views.of(epoch).commits.prove(rule, block)
  }

  watch(rule: ClientRule): RuleWatch {
    const { watches, finalInterest } = this.shared
    this.position(rule)
    return rule.kind === 'final' ? finalInterest.watch(rule) : watches.watch(rule)
  }

  stateAt(block: BlockRef): ProvableState | undefined {
    const held = this.blocks.get(block)
    return (
      this.services.store.state.at(block) ??
      (held && this.lifecycle.run(() => this.shared.states.nearby(held)))
    )
  }

  query(state: ProvableState, path: string, epochNumber = this.blocks.head.header.epoch): Json {
    const epoch = this.epochs.at(epochNumber) ?? this.epochs.current
    const query = (): Json => this.views.of(epoch).services.execution.query(state, path)
    return this.lifecycle.call(query, (error) => error instanceof AppError)
  }

  evidence(): readonly EpochEvidence[] {
    return this.shared.evidence.all
  }

  audit(epochId: Hash, block: Rank, fromView: View): AuditRecords {
    const epoch = this.epochs.find(epochId)
    return this.shared.archive.about(epochId, block, fromView, epoch && this.views.of(epoch).services.blocks)
  }

  finalVotes(): readonly FinalVote[] {
    return this.replica.commits.finalVotes()
  }

  async stop(): Promise<void> {
    const { store } = this.services
    const wasRunning = this.lifecycle.isRunning
    this.lifecycle.stop()
    this.shared.watches.stop()
    this.shared.finalInterest.stop()
    if (!wasRunning) return

    this.shared.evidence.save()
    await this.router.running.stop()
    if (store.state.at(store.blocks.head) !== undefined) await store.settle(store.blocks.head, true)
  }

  /** For the engine's own use, in which an outdated rule must stop nothing. */
  private committedIfKnown(rule: ClientRule): BlockId {
    try {
      return this.committed(rule)
    } catch (error) {
      if (!(error instanceof RuleError)) throw error
      return this.chain.genesisBlock
    }
  }

  private tick(): void {
    const { runtime, store, follow } = this.services
    const { watches, finalInterest, evidence, archive, flow, states } = this.shared
    const nowMs = runtime.monotonicMs()
    const shouldSave = ++this.ticks % TICKS_PER_SAVE === 0
    runtime.after(TICK_MS, () => this.tick())

    this.router.tick(nowMs, shouldSave)
    const { replica } = this
    watches.tick(nowMs)
    finalInterest.tick()
    evidence.save()
    if (shouldSave) archive.expire()
    flow.tick(nowMs, replica.isBehind)
    if (!replica.isBehind) replica.pipeline.probeIfStalled(nowMs)
    // Following another fork for a while may have cost the head its state.
    if (shouldSave && !replica.catchUp.isActive) states.of(store.blocks.head)
    follow(store.write(), () => undefined)
  }
}
