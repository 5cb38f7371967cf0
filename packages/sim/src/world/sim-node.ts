import { EventEmitter } from 'node:events'
import { type Execution, Executor, kv } from '@flexbft/app'
import type {
  Broadcast,
  Epoch,
  Feature,
  Header,
  Height,
  Message,
  Peer,
  Sign,
  Statement,
  Transport,
  TransportHandler,
  ValidatorIndex,
  Verdict,
  View,
} from '@flexbft/core'
import { FEATURES } from '@flexbft/core'
import {
  ENGINE_LIMITS,
  type Engine,
  EngineSupervisor,
  type Log,
  type Runtime,
  SnapshotService,
  type SnapshotSettings,
  SubmitError,
  startEngine,
} from '@flexbft/engine'
import { MemoryDisks, openStoreOn, type Store, type WriteGate } from '@flexbft/storage'
import { Phase, type Process } from './clock.js'
import { publicKeyOf, signerOf, verifyChecksum } from './keys.js'
import { GENESIS_TIME_MS } from './setup.js'
import { WatchedVerifier } from './signing.js'
import { type Stage, showEpoch, showStatement } from './stage.js'
import { watchedExecution } from './watched-execution.js'

/** What a corrupt node sends in place of a message that its engine gave; undefined for nothing. */
export type Filter = (message: Message, to: SimNode) => Message | undefined

interface NodeEvents {
  /** Also after each snapshot. */
  started: [engine: Engine]
  crashed: []
  /** Its engine is gone, by a crash or for a snapshot, or it has missed the first start. */
  stopped: []
  paused: []
  resumed: [pausedAtMs: number]
  /** `missed` are the validators to which no direct copy went; `isWritten` is false if a connected one is among them. */
  broadcast: [message: Broadcast, isWritten: boolean, missed: readonly SimNode[]]
  /** A peer has answered a request for a repair. */
  repaired: [peer: SimNode, askedAtMs: number]
  /** A synced write has begun. */
  syncing: []
  received: [message: Message, verdict: Verdict]
  built: [height: Height]
  validated: [header: Header]
  /** By the engine, whether or not the signature ever leaves. */
  signed: [statement: Statement, epoch: Epoch]
}

const UNSYNCED_WRITE_MS = 0.1

/** A machine that runs the production engine, on a disk that outlives its crashes. */
export class SimNode implements Peer {
  readonly events = new EventEmitter<NodeEvents>().setMaxListeners(0)
  readonly isCorrupt: boolean
  readonly key: string | undefined
  readonly features: readonly Feature[]
  readonly verifier: WatchedVerifier
  readonly filters = new Set<Filter>()
  /** An adversary may replace it before the node starts. */
  execution: Execution
  /** For a run with `snapshots`; a node's defaults, unless replaced before it starts. */
  snapshotSettings: SnapshotSettings
  process: Process = { state: 'dead', backlog: [] }
  engine: Engine | undefined
  store: Store | undefined
  disks = new MemoryDisks()
  view: View = 1
  /** Whether it has ever been paused or down. */
  wasDisturbed = false
  clockErrorMs: number
  /** Handling an event takes no time. What is added here during one shows on the node's clock until it next resumes. */
  workMs = 0
  private absenceMs = 0
  private pausedAtMs = 0
  private readonly sign: Sign | undefined
  /** What the supervisor of the present process has handed to the network. */
  private supervised: TransportHandler | undefined
  private trustedHeight = 0

  constructor(
    private readonly stage: Stage,
    readonly id: string,
    readonly slot: number,
    /** In the genesis. */
    readonly validator: ValidatorIndex | undefined,
    keyNumber: number | undefined,
    private readonly transportOf: (node: SimNode) => Transport,
  ) {
    const { setup, chain, random } = stage
    this.isCorrupt = keyNumber !== undefined && setup.corrupt.includes(keyNumber)
    this.features = validator !== undefined && setup.featureless.includes(validator) ? [] : FEATURES
    this.key = keyNumber === undefined ? undefined : publicKeyOf(keyNumber)
    this.sign = keyNumber === undefined ? undefined : signerOf(keyNumber)
    this.verifier = new WatchedVerifier(stage, (statement, sign, epoch) => {
      if (sign === this.sign) this.events.emit('signed', statement, epoch)
    })
    const rule = { kind: 'quorum', power: chain.quorum, share: 'qr' } as const
    this.snapshotSettings = { rule, atFirstStart: false, serve: true, obstacle: undefined }
    this.execution = new Executor(setup.app ?? kv, chain, verifyChecksum)
    this.clockErrorMs = random.between(-setup.clockErrorMs, setup.clockErrorMs)
    this.events.on('stopped', () => {
      this.absenceMs = Number.POSITIVE_INFINITY
    })
  }

  get isUp(): boolean {
    return this.process.state !== 'dead'
  }

  /** Its longest pause; without end while it is paused, and once it has been down. */
  get longestAbsenceMs(): number {
    return this.process.state === 'paused' ? Number.POSITIVE_INFINITY : this.absenceMs
  }

  /** What answers requests: the engine, and in a run with `snapshots` their server too. */
  get handler(): TransportHandler | undefined {
    return this.supervised ?? this.engine
  }

  /** The running engine, for a caller that knows there is one. */
  get api(): Engine {
    if (this.engine === undefined) throw new Error(`${this.id} is not running`)
    return this.engine
  }

  start(): void {
    if (this.isUp) return
    if (this.wasDisturbed) this.stage.trace(this.id, 'restarts')
    this.process = { state: 'running', backlog: [] }
    this.disks = this.disks.crash(() => 0, this.gateOf(this.process))
    this.boot(this.process).catch((error: Error) => this.fail(error))
  }

  /** Stops at once, with no chance to write. `lose` says how many of a database's unsynced batches are lost. */
  crash(lose = (count: number): number => this.stage.random.integer(0, count)): void {
    if (!this.isUp) return
    this.stage.trace(this.id, 'crashes')
    this.wasDisturbed = true
    this.process.state = 'dead'
    this.engine = undefined
    this.supervised = undefined
    this.store = undefined
    this.disks = this.disks.crash(lose)
    this.events.emit('crashed')
    this.events.emit('stopped')
  }

  pause(): void {
    if (this.process.state !== 'running') return
    this.stage.trace(this.id, 'is paused')
    this.wasDisturbed = true
    this.process.state = 'paused'
    this.pausedAtMs = this.stage.clock.nowMs
    this.events.emit('paused')
  }

  resume(): void {
    if (this.process.state !== 'paused') return
    this.stage.trace(this.id, 'resumes')
    this.absenceMs = Math.max(this.absenceMs, this.stage.clock.nowMs - this.pausedAtMs)
    this.workMs = 0
    this.events.emit('resumed', this.pausedAtMs)
    this.stage.clock.resume(this.process)
  }

  /** Returns the id, or undefined when the node is not running or is full. */
  submit(payload: string): string | undefined {
    if (this.process.state !== 'running') return undefined
    try {
      return this.engine?.submit(Buffer.from(payload))
    } catch (error) {
      if (error instanceof SubmitError && error.code === 'full') return undefined
      throw error
    }
  }

  /** Enters in the transcript whatever of this node's signatures `value` takes out of it. */
  publish(value: unknown): void {
    const { transcript, setup } = this.stage
    for (const entry of this.verifier.takeSent(value)) {
      const { statement } = entry
      const held = 'block' in statement ? this.store?.blocks.get(statement.block) : undefined
      if (held !== undefined) transcript.addHeader(held.header)
      this.stage.transcriptOf(entry.epoch).add(entry)
      if (setup.trace !== undefined)
        this.stage.trace(this.id, showStatement(statement) + showEpoch(entry.epoch))
    }
  }

  private async boot(process: Process): Promise<void> {
    const { chain, setup } = this.stage
    const { key: publicKey, verifier, sign } = this
    const transport = this.transportOf(this)
    const openStore = async (): Promise<Store> => {
      const store = await openStoreOn({ disks: this.disks, chain, options: setup.store })
      if (process.state !== 'dead') this.store = store
      return store
    }
    const store = await openStore()
    const guard = setup.guard && !this.isCorrupt
    const runtime = this.runtimeOf(process)
    const log = this.log()

    const startOn = (opened: Store): Promise<Engine> =>
      startEngine({
        verifier,
        key: publicKey === undefined || sign === undefined ? undefined : { publicKey, sign, guard },
        execution: this.watchedExecution(),
        store: opened,
        transport,
        runtime,
        log,
        timing: setup.timing,
        mempool: setup.mempool,
        canTakeSnapshot: setup.snapshots && this.snapshotSettings.obstacle === undefined,
        limits: { ...ENGINE_LIMITS, ...setup.limits },
      })
    if (!setup.snapshots) return this.adopt(await startOn(store), process)

    await new EngineSupervisor({
      openStore,
      startEngine: startOn,
      snapshots: new SnapshotService(this.snapshotSettings, { verifier, transport, runtime, log }),
      slot: {
        set: (engine) => this.adopt(engine, process),
        clear: (reason) => this.release(reason, process),
      },
      network: {
        setHandler: (handler) => {
          if (process.state !== 'dead') this.supervised = handler
        },
      },
      runtime,
      log,
      onFatal: (error) => {
        if (process.state !== 'dead') this.fail(error)
      },
    }).start(store)
  }

  private watchedExecution(): Execution {
    const { bodies } = this.stage
    return watchedExecution(this.execution, {
      onBuilt: (height, { bodyHash, body }) => {
        bodies.add(bodyHash, body)
        this.events.emit('built', height)
      },
      onValidated: (header, body) => {
        bodies.add(header.bodyHash, body)
        this.events.emit('validated', header)
      },
    })
  }

  /** The process goes on without an engine, as it does while it takes a snapshot. */
  private release(reason: string, process: Process): void {
    if (process.state === 'dead') return
    this.stage.trace(this.id, `has no engine: ${reason}`)
    this.wasDisturbed = true
    this.engine = undefined
    this.events.emit('stopped')
  }

  private adopt(engine: Engine, process: Process): void {
    if (process.state === 'dead') return
    const { trustedHeight } = engine.blocks
    if (trustedHeight !== this.trustedHeight) this.stage.count('snapshots taken')
    this.trustedHeight = trustedHeight

    this.engine = engine
    this.view = engine.status().view
    engine.events.setMaxListeners(0)
    engine.events.on('view', ({ view }) => {
      this.view = view
    })
    engine.events.on('failure', (error) => {
      // A supervisor decides for itself which failures end the node.
      if (process.state !== 'dead' && !this.stage.setup.snapshots) this.fail(error)
    })
    this.events.emit('started', engine)
  }

  private fail(error: Error): void {
    this.stage.violate('failure', `${this.id} stopped: ${error.stack ?? error.message}`)
  }

  private runtimeOf(process: Process): Runtime {
    const { clock, random } = this.stage
    const originMs = clock.nowMs - random.integer(0, 5000)
    return {
      monotonicMs: () => clock.nowMs - originMs + this.workMs,
      wallMs: () => GENESIS_TIME_MS + Math.floor(clock.nowMs + this.clockErrorMs),
      randomBytes: (count) => random.bytes(count),
      afterArrivals: (task) => void clock.after(0, task, process, Phase.afterArrivals),
      after: (delayMs, task) => {
        const timer = clock.after(Math.max(delayMs, 1), task, process)
        return () => {
          timer.task = undefined
        }
      },
    }
  }

  /** The first start takes no time, so that a run begins with every node up. */
  private gateOf(process: Process): WriteGate {
    const { clock, random, setup } = this.stage
    return (sync) =>
      new Promise((resolve) => {
        if (this.engine === undefined && !this.wasDisturbed) return resolve()
        if (sync) this.events.emit('syncing')
        const delayMs = sync ? random.between(...setup.syncWriteMs) : UNSYNCED_WRITE_MS
        clock.after(delayMs, resolve, process, Phase.arrival)
      })
  }

  private log(): Log {
    const write = (fields: object, message: string): void => {
      if (this.stage.setup.trace === undefined) return
      const shown = Object.entries(fields).map(([key, value]) => `${key}=${value}`)
      this.stage.trace(this.id, `log: ${[message, ...shown].join(' ')}`)
    }
    return { debug: write, info: write, warn: write, error: write }
  }
}
