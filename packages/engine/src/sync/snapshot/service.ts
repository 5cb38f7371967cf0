/** When a node takes a snapshot, and how it gives them while its engine runs. */

import { setMaxListeners } from 'node:events'
import {
  type ClientRule,
  compareHeaders,
  compareRank,
  formatClientRule,
  type Header,
  idOf,
  required,
  type TransportHandler,
  ZERO_HASH,
} from '@flexbft/core'
import { StorageError, type Store } from '@flexbft/storage'
import { isInReach } from '../../blocks/reach.js'
import type { Engine } from '../../engine.js'
import { sleep } from '../../sleep.js'
import { AncestryFetcher } from './ancestry-fetcher.js'
import { Asker, PATIENCE_MS, type SnapshotPorts } from './asker.js'
import { Download } from './download.js'
import { enterEpochs } from './offered-epochs.js'
import { bestOffer, type Offer } from './offers.js'
import { isSnapshotRequest, SnapshotServer } from './server.js'

const CHECK_MS = 500
/** A node with an empty folder waits this long for an offer, and then syncs blocks. */
const FIRST_OFFER_WAIT_MS = 30_000
const COMPLAINT_INTERVAL_MS = 30_000

export interface SnapshotSettings {
  readonly rule: ClientRule
  readonly atFirstStart: boolean
  readonly serve: boolean
  /** Why this node takes no snapshots, if it takes none. */
  readonly obstacle: string | undefined
}

export interface SnapshotListener {
  /** The engine cannot catch up, and this is on offer. */
  onNeeded(offer: Offer): void
  onFailure(error: Error): void
}

export class SnapshotService {
  private complainedAtMs = Number.NEGATIVE_INFINITY

  constructor(
    private readonly settings: SnapshotSettings,
    private readonly ports: SnapshotPorts,
    private readonly patienceMs = PATIENCE_MS,
  ) {}

  /** Whether `take` comes before the engine starts. */
  isDue(store: Store): boolean {
    const { snapshots, blocks } = store
    const { obstacle, atFirstStart } = this.settings
    if (obstacle !== undefined) return false
    const cannotReplay = !isInReach(store, blocks.head)
    return snapshots.progress !== undefined || cannotReplay || (atFirstStart && blocks.head.height === 0)
  }

  /**
   * Takes the snapshot of `offered`, or else the one begun or the best on offer. It gives up only where an
   * engine can run without one. Rejects on an abort.
   */
  async take(store: Store, offered: Offer | undefined, signal: AbortSignal): Promise<void> {
    const { snapshots, blocks } = store
    const { log } = this.ports
    setMaxListeners(0, signal)

    const begun = offered === undefined ? snapshots.progress : undefined
    if (begun !== undefined)
      log.info({ height: begun.header.height, entries: begun.entryCount }, 'resuming a snapshot')
    else if (!(await this.beginFirst(store, offered, signal))) return

    let isResumed = begun !== undefined
    while (!(await new Download(this.ports, snapshots, store.epochs, signal, this.patienceMs).run())) {
      const gone = required(snapshots.progress, 'the snapshot under way').header
      const { height } = gone
      const canReplay = blocks.baseHeight === 1

      // A peer can offer newer ones without end, so a node that can do without follows it only after a restart.
      if (!canReplay || isResumed) {
        isResumed = false
        log.warn({ height }, 'no peer has the rest of this snapshot; looking for a newer one')
        // The fork of this one may have lost, to one whose newest commit is lower. A node that cannot replay needs that.
        const isUseful = (header: Header): boolean =>
          canReplay
            ? compareHeaders(header, gone) > 0
            : header.height > 0 && idOf(header).hash !== idOf(gone).hash
        const best = await bestOffer(this.ports, store.epochs, this.settings.rule, signal, isUseful)
        if (best !== undefined && (await this.begin(store, best, signal))) continue
      }
      if (canReplay) {
        log.warn({ height }, 'no peer gives the rest of this snapshot; syncing blocks')
        return snapshots.abandon()
      }
      await sleep(this.ports.runtime, CHECK_MS, signal)
    }

    const entries = snapshots.progress?.entryCount
    await snapshots.finish()
    log.info(
      { height: blocks.head.height, baseHeight: blocks.baseHeight, entries },
      'the snapshot is in place',
    )
  }

  /** Serves snapshots beside a running engine, watches for its need of one and links its record, until `stop`. */
  attach(
    engine: Engine,
    store: Store,
    listener: SnapshotListener,
  ): { handler: TransportHandler; stop(): void } {
    const detached = new AbortController()
    const { signal } = detached
    setMaxListeners(0, signal)
    const fail = (error: Error): void => {
      if (!signal.aborted) listener.onFailure(error)
    }
    this.awaitNeed(engine, store, signal).then((offer) => signal.aborted || listener.onNeeded(offer), fail)
    new AncestryFetcher(this.ports, store, signal).run().catch(fail)

    const server = new SnapshotServer(
      engine,
      store,
      this.ports.runtime,
      () => this.settings.serve && !signal.aborted,
    )
    const handler: TransportHandler = {
      onMessage: (message, from) => engine.onMessage(message, from),
      onConnect: (peer) => engine.onConnect(peer),
      onRequest: (request, from) => {
        if (!isSnapshotRequest(request)) return engine.onRequest(request, from)
        return server.answer(request).catch((error) => {
          if (error instanceof StorageError && error.code === 'corrupt') fail(error)
          throw error
        })
      },
    }
    return { handler, stop: () => detached.abort() }
  }

  /** False when the engine is to run without a snapshot. */
  private async beginFirst(store: Store, offered: Offer | undefined, signal: AbortSignal): Promise<boolean> {
    const { blocks } = store
    if (offered !== undefined || blocks.head.height === 0) {
      const offer = offered ?? (await this.firstOffer(store, signal))
      return offer !== undefined && this.begin(store, offer, signal)
    }

    const isUseful = (header: Header): boolean =>
      header.height >= blocks.baseHeight || compareHeaders(header, blocks.head.header) > 0
    for (;;) {
      const offer = await this.offerOf(store, isUseful, signal)
      if (offer !== undefined && (await this.begin(store, offer, signal))) return true
    }
  }

  /** A pruned node cannot make its state again, so it keeps what it has until some peer gives a first chunk. */
  private async begin(store: Store, { header, closures }: Offer, signal: AbortSignal): Promise<boolean> {
    const { log } = this.ports
    const { height } = header
    if (store.blocks.baseHeight > 1 && !(await this.isServed(store, header, signal))) {
      log.warn({ height }, 'a snapshot is on offer, but no peer gives its state')
      return false
    }
    enterEpochs(store.epochs, closures, this.ports.runtime.wallMs())
    if (closures.length > 0) await store.sync()
    await store.snapshots.begin(header)
    log.info({ height, rule: formatClientRule(this.settings.rule) }, 'taking a snapshot')
    return true
  }

  private async isServed({ snapshots }: Store, header: Header, signal: AbortSignal): Promise<boolean> {
    if (header.stateRoot === ZERO_HASH) return true
    const request = { type: 'snapshot-state', block: idOf(header), path: '' } as const
    return new Asker(this.ports, signal, this.patienceMs).ask(request, async ({ chunk }) => {
      if (chunk === null) return 'absent'
      return snapshots.isRootChunk(header, chunk) ? 'taken' : { fault: 'it does not lead to the state root' }
    })
  }

  /** Nothing is given up before a committed header that takes the node further is in hand. */
  private async awaitNeed(engine: Engine, store: Store, signal: AbortSignal): Promise<Offer> {
    const { blocks } = store
    const isStuck = (): boolean => {
      const { needsSnapshot, lock } = engine.status()
      const { genesisBlock } = store.epochs.current
      const head = blocks.head.hash === genesisBlock.hash ? genesisBlock : blocks.head
      return needsSnapshot && (compareRank(lock, head) > 0 || !isInReach(store, blocks.head))
    }
    const isUseful = (header: Header): boolean => {
      const block = idOf(header)
      if (block.height === 0 || (blocks.get(block) !== undefined && isInReach(store, block))) return false
      // The newest commit of a fork that has just won may rank below the head, or be where the forks part.
      return (
        block.height > blocks.head.height ||
        compareHeaders(header, blocks.head.header) > 0 ||
        engine.status().forkedAway
      )
    }
    for (let checks = 0; ; ) {
      await sleep(this.ports.runtime, CHECK_MS, signal)
      // A peer that still has the blocks may be about to connect.
      checks = isStuck() ? checks + 1 : 0
      if (checks < 3) continue

      const { obstacle, rule } = this.settings
      const offer =
        obstacle === undefined ? await bestOffer(this.ports, store.epochs, rule, signal, isUseful) : undefined
      if (offer !== undefined && isUseful(offer.header) && isStuck()) return offer
      if (obstacle === undefined) this.complainOfNoOffer()
      else this.complain(`no peer gives the next block, and ${obstacle}; add an archive node to p2p.peers`)
    }
  }

  private async firstOffer(store: Store, signal: AbortSignal): Promise<Offer | undefined> {
    const offer = await this.offerOf(
      store,
      () => true,
      signal,
      this.ports.runtime.monotonicMs() + FIRST_OFFER_WAIT_MS,
    )
    if (offer !== undefined && offer.header.height > 0) return offer
    this.ports.log.warn({}, 'no snapshot is on offer; syncing blocks')
    return undefined
  }

  private async offerOf(
    store: Store,
    isUseful: (header: Header) => boolean,
    signal: AbortSignal,
    untilMs = Number.POSITIVE_INFINITY,
  ): Promise<Offer | undefined> {
    while (this.ports.runtime.monotonicMs() < untilMs) {
      const offer = await bestOffer(this.ports, store.epochs, this.settings.rule, signal, isUseful)
      if (offer !== undefined) return offer
      this.complainOfNoOffer()
      await sleep(this.ports.runtime, CHECK_MS, signal)
    }
    return undefined
  }

  private complainOfNoOffer(): void {
    this.complain(
      `waiting for a peer to offer a recent snapshot committed under ${formatClientRule(this.settings.rule)}`,
    )
  }

  private complain(message: string): void {
    if (this.ports.runtime.monotonicMs() - this.complainedAtMs < COMPLAINT_INTERVAL_MS) return
    this.complainedAtMs = this.ports.runtime.monotonicMs()
    this.ports.log.warn({ peers: this.ports.transport.peers().length }, message)
  }
}
