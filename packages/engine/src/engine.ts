import { EventEmitter } from 'node:events'
import { AppError } from '@flexbft/app'
import type {
  BlockId,
  BlockRef,
  Broadcast,
  Chain,
  CommitProof,
  Evidence,
  FinalVote,
  Hash,
  Json,
  Message,
  Peer,
  PeerId,
  Request,
  Response,
  Rule,
  TransportHandler,
  Tx,
  Verdict,
} from '@flexbft/core'
import type { ProvableState } from '@flexbft/storage'
import {
  type EngineApi,
  type EngineEvents,
  type EngineStatus,
  type PendingChecks,
  type PoolStatus,
  type RuleWatch,
  SubmitError,
} from './api.js'
import { States } from './blocks/states.js'
import { Inbox } from './consensus/inbox.js'
import { Repair } from './consensus/repair.js'
import { Lifecycle } from './lifecycle.js'
import { ENGINE_LIMITS } from './limits.js'
import type { EngineOptions } from './ports.js'
import { Replica } from './replica.js'
import type { Services } from './services.js'

const TICK_MS = 250
/** How often what can be learnt again from peers is written down all the same. */
const TICKS_PER_SAVE = 4
/** What a repair carries besides the view's own messages. */
const REPAIR_EXTRAS_MAX = 128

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
  const { store, execution } = options
  const events = new EventEmitter<EngineEvents>()
  const lifecycle = new Lifecycle(options.runtime, (error) => events.emit('failure', error))
  const services: Services = {
    ...options,
    chain: options.verifier.chain,
    validators: options.verifier.validators,
    limits: options.limits ?? ENGINE_LIMITS,
    events,
    runtime: lifecycle.runtime,
    follow: (work, then) => lifecycle.follow(work, then),
  }

  // No header vouches for the genesis state, so until one does it is made afresh, in case `init` was mended.
  if (store.blocks.head.height === 0) await store.state.reset(execution.genesisWrites())
  await new States(services, () => undefined).recover(store.blocks.head)
  return new RunningEngine(services, lifecycle)
}

class RunningEngine implements Engine {
  readonly chain: Chain
  readonly events: EventEmitter<EngineEvents>
  readonly blocks: EngineApi['blocks']
  private readonly replica: Replica
  private readonly inbox: Inbox
  private readonly repair: Repair
  private ticks = 0

  constructor(
    private readonly services: Services,
    private readonly lifecycle: Lifecycle,
  ) {
    this.chain = services.chain
    this.events = services.events
    this.blocks = services.store.blocks
    this.replica = new Replica(services)
    this.inbox = new Inbox(services, this.replica)
    this.repair = new Repair(services, (message, from) => this.inbox.receive(message, from))

    try {
      this.replica.restore()
    } catch (error) {
      lifecycle.stop()
      throw error
    }
    services.runtime.after(TICK_MS, () => this.tick())
  }

  onMessage(message: Message, from: PeerId): Verdict {
    return this.lifecycle.run(() => this.inbox.receive(message, from)) ?? 'ignore'
  }

  onRequest(request: Request): Response | Promise<Response> {
    const response = this.lifecycle.run(() => this.answer(request))
    return response ?? Promise.reject(new Error(`this node is not answering ${request.type} requests`))
  }

  onConnect(peer: Peer): void {
    this.lifecycle.run(() => {
      this.replica.onConnect(peer)
      this.repair.pull(peer.id)
    })
  }

  status(): EngineStatus {
    const { replica } = this
    const { validator, reporter } = replica
    const forkedAway = replica.catchUp.isForkedAway || replica.pipeline.forkChoice.isOutOfReach
    return {
      view: validator.record.view,
      leader: replica.leader,
      lock: validator.record.lock.block,
      syncing: replica.isBehind,
      headAgeMs: this.services.runtime.monotonicMs() - reporter.headAtMs,
      timeoutMs: validator.timeoutMs,
      mempool: { ...replica.flow.txs.pool.size },
      validator: this.services.signer?.index,
      signing: validator.signing,
      lastVotes: validator.lastVotes,
      viewChanges: reporter.viewChanges,
      divergence: reporter.divergence,
      appTrouble: reporter.appTrouble,
      needsSnapshot: forkedAway || replica.catchUp.needsSnapshot,
      forkedAway,
    }
  }

  submit(payload: Uint8Array, idempotencyKey?: string): Hash {
    if (!this.lifecycle.isRunning) throw new SubmitError('full', 'the node is stopping; try another')
    const submit = (): Hash => this.replica.flow.txs.submit(payload, idempotencyKey)
    return this.lifecycle.call(submit, (error) => error instanceof SubmitError)
  }

  pendingTxs(): readonly Tx[] {
    return this.replica.flow.txs.own()
  }

  restoreTxs(txs: readonly Tx[]): number | undefined {
    return this.lifecycle.run(() => this.replica.flow.txs.restore(txs))
  }

  checkAhead(payloads: readonly Uint8Array[]): void {
    this.lifecycle.run(() => this.services.execution.checkAhead(payloads))
  }

  checkOnWorkers(payloads: readonly Uint8Array[]): PendingChecks | undefined {
    return this.lifecycle.run(() => this.replica.flow.txs.checkOnWorkers(payloads))
  }

  checkRoom(): void {
    this.replica.flow.txs.checkRoom(new Uint8Array())
  }

  poolStatus(id: Hash): PoolStatus | undefined {
    return this.replica.flow.txs.status(id)
  }

  committed(rule: Rule): BlockId {
    return this.replica.commits.committed(rule)
  }

  prove(rule: Rule, block: BlockRef): CommitProof | undefined {
    return this.replica.commits.prove(rule, block)
  }

  watch(rule: Rule): RuleWatch {
    const { watches, finalInterest } = this.replica
    return rule.kind === 'final' ? finalInterest.watch(rule) : watches.watch(rule)
  }

  stateAt(block: BlockRef): ProvableState | undefined {
    const held = this.blocks.get(block)
    return (
      this.services.store.state.at(block) ??
      (held && this.lifecycle.run(() => this.replica.states.nearby(held)))
    )
  }

  query(state: ProvableState, path: string): Json {
    const query = (): Json => this.services.execution.query(state, path)
    return this.lifecycle.call(query, (error) => error instanceof AppError)
  }

  evidence(): readonly Evidence[] {
    return this.replica.evidence.all
  }

  finalVotes(): readonly FinalVote[] {
    return this.replica.commits.finalVotes()
  }

  async stop(): Promise<void> {
    const { store } = this.services
    const wasRunning = this.lifecycle.isRunning
    this.lifecycle.stop()
    this.replica.watches.stop()
    this.replica.finalInterest.stop()
    if (!wasRunning) return

    this.replica.commits.save()
    this.replica.evidence.save()
    await store.write(this.replica.validator.record)
    if (store.state.at(store.blocks.head) !== undefined) await store.settle(store.blocks.head, true)
  }

  private answer(request: Request): Response | Promise<Response> | undefined {
    const { validator, commits, evidence, server } = this.replica
    if (request.type === 'blocks') return server.answer(request)
    if (request.type !== 'repair') return undefined

    const attestations = commits
      .attestations()
      .map((attestation): Broadcast => ({ type: 'attestation', attestation }))
    const proofs = evidence.all.map((evidence): Broadcast => ({ type: 'evidence', evidence }))
    const extras = [...attestations.slice(0, REPAIR_EXTRAS_MAX), ...proofs.slice(0, REPAIR_EXTRAS_MAX)]
    return { type: 'repair', messages: [...validator.repairMessages(), ...extras] }
  }

  private tick(): void {
    const { runtime, store, follow } = this.services
    const { replica } = this
    const nowMs = runtime.monotonicMs()
    runtime.after(TICK_MS, () => this.tick())

    this.inbox.tick()
    this.repair.tick(nowMs, replica.reporter.lockedAtMs)
    replica.watches.tick(nowMs)
    replica.finalInterest.tick()
    replica.detector.tick()
    replica.evidence.save()
    replica.flow.tick(nowMs, replica.isBehind)
    if (!replica.isBehind) replica.pipeline.probeIfStalled(nowMs)

    if (++this.ticks % TICKS_PER_SAVE === 0) {
      replica.commits.save()
      replica.driver.flushLock()
      // Following another fork for a while may have cost the head its state.
      if (!replica.catchUp.isActive) replica.states.of(store.blocks.head)
    }
    follow(store.write(), () => undefined)
  }
}
