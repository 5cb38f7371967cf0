/** When a node takes a snapshot, and how it gives them while its engine runs. */
import { setMaxListeners } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import {
  type Chain,
  formatRule,
  type Header,
  type Height,
  parseRule,
  type Rule,
  type TransportHandler,
} from '@flexbft/core'
import { StorageError, type Store } from '@flexbft/storage'
import type { Engine } from '../engine/engine.js'
import type { Home } from '../home/home.js'
import { messageOf, OperatorError } from '../text/index.js'
import { Download } from './download.js'
import { bestOffer, type Links } from './offers.js'
import { isSnapshotRequest, SnapshotServer } from './server.js'

const CHECK_MS = 500
/** A node with an empty folder waits this long for an offer, and then syncs blocks. */
const FIRST_OFFER_WAIT_MS = 30_000
const COMPLAINT_INTERVAL_MS = 30_000

const NO_MERKLE_STATE =
  "snapshots are not possible on this chain, because its genesis's stateCommitment is running-hash"

export interface SnapshotSettings {
  readonly rule: Rule
  readonly atFirstStart: boolean
  readonly serve: boolean
  /** Why this node takes no snapshots, if it takes none. */
  readonly obstacle: string | undefined
}

export interface SnapshotListener {
  /** The engine cannot catch up, and this header is on offer. */
  onNeeded(header: Header): void
  onFailure(error: Error): void
}

export function snapshotSettings({ config, chain, paths }: Home): SnapshotSettings {
  const { use, rule, serve } = config.snapshot
  const obstacle = obstacleOf(config, chain)
  if (use === 'at-first-start' && obstacle !== undefined) {
    throw new OperatorError(
      `snapshot.use is "at-first-start", but ${obstacle}; set it to "when-needed" to sync blocks`,
    )
  }
  try {
    const isMerkle = chain.genesis.params.stateCommitment === 'merkle'
    return {
      rule: parseRule(rule, chain),
      atFirstStart: use === 'at-first-start',
      serve: serve && isMerkle,
      obstacle,
    }
  } catch (error) {
    throw new OperatorError(`${paths.config}: snapshot.rule: ${messageOf(error)}`)
  }
}

function obstacleOf({ snapshot, storage }: Home['config'], chain: Chain): string | undefined {
  if (chain.genesis.params.stateCommitment !== 'merkle') return NO_MERKLE_STATE
  if (storage.archive) return 'an archive takes no snapshot, which would leave out old blocks'
  return snapshot.use === 'never' ? 'snapshot.use is "never"' : undefined
}

export class SnapshotService {
  private complainedAtMs = Number.NEGATIVE_INFINITY

  constructor(
    private readonly settings: SnapshotSettings,
    private readonly links: Links,
  ) {}

  /** Whether `take` comes before the engine starts. */
  isDue({ snapshots, state, blocks }: Store): boolean {
    const { obstacle, atFirstStart } = this.settings
    if (obstacle !== undefined) return false
    const cannotReplay = state.settled === undefined && blocks.baseHeight > 1
    return snapshots.progress !== undefined || cannotReplay || (atFirstStart && blocks.head.height === 0)
  }

  /** Takes the snapshot of `offered`, or else the one begun or the best on offer. Rejects on an abort. */
  async take(store: Store, offered: Header | undefined, signal: AbortSignal): Promise<void> {
    const { snapshots, blocks } = store
    const { log } = this.links
    setMaxListeners(0, signal)

    let header = offered
    if (header === undefined && snapshots.progress !== undefined) {
      const { header: begun, entryCount } = snapshots.progress
      log.info({ height: begun.height, entries: entryCount }, 'resuming a snapshot')
    } else {
      header ??= await (blocks.head.height === 0
        ? this.firstOffer(signal)
        : this.offerFrom(blocks.baseHeight, signal))
      if (header === undefined) return
    }

    for (;;) {
      if (header !== undefined) {
        await snapshots.begin(header)
        log.info({ height: header.height, rule: formatRule(this.settings.rule) }, 'taking a snapshot')
      }
      if (await new Download(this.links, snapshots, signal).run()) break

      const height = snapshots.progress?.header.height ?? 0
      log.warn({ height }, 'no peer has the rest of this snapshot; looking for a newer one')
      const best = await bestOffer(this.links, this.settings.rule, signal)
      header = best !== undefined && best.height > height ? best : undefined
      if (header === undefined) await sleep(CHECK_MS, undefined, { signal })
    }

    const entries = snapshots.progress?.entryCount
    await snapshots.finish()
    log.info(
      { height: blocks.head.height, baseHeight: blocks.baseHeight, entries },
      'the snapshot is in place',
    )
  }

  /** Serves snapshots beside a running engine, and watches for its need of one, until `stop`. */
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
    this.awaitNeed(engine, store, signal).then((header) => signal.aborted || listener.onNeeded(header), fail)

    const server = new SnapshotServer(engine, store, () => this.settings.serve && !signal.aborted)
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

  /** Nothing is given up before a committed header above the head is in hand. */
  private async awaitNeed(engine: Engine, { blocks }: Store, signal: AbortSignal): Promise<Header> {
    const isStuck = (): boolean => {
      const { needsSnapshot, lock } = engine.status()
      return needsSnapshot && lock.height > blocks.head.height
    }
    for (let checks = 0; ; ) {
      await sleep(CHECK_MS, undefined, { signal })
      // A peer that still has the blocks may be about to connect.
      checks = isStuck() ? checks + 1 : 0
      if (checks < 3) continue

      const { obstacle, rule } = this.settings
      const header = obstacle === undefined ? await bestOffer(this.links, rule, signal) : undefined
      if (header !== undefined && header.height > blocks.head.height && isStuck()) return header
      if (obstacle === undefined) this.complainOfNoOffer()
      else
        this.complain(
          `every peer has pruned the next block, and ${obstacle}; add an archive node to p2p.peers`,
        )
    }
  }

  private async firstOffer(signal: AbortSignal): Promise<Header | undefined> {
    const header = await this.offerFrom(0, signal, performance.now() + FIRST_OFFER_WAIT_MS)
    if (header !== undefined && header.height > 0) return header
    this.links.log.warn({}, 'no snapshot is on offer; syncing blocks')
    return undefined
  }

  private async offerFrom(
    heightMin: Height,
    signal: AbortSignal,
    untilMs = Number.POSITIVE_INFINITY,
  ): Promise<Header | undefined> {
    while (performance.now() < untilMs) {
      const header = await bestOffer(this.links, this.settings.rule, signal)
      if (header !== undefined && header.height >= heightMin) return header
      this.complainOfNoOffer()
      await sleep(CHECK_MS, undefined, { signal })
    }
    return undefined
  }

  private complainOfNoOffer(): void {
    this.complain(
      `waiting for a peer to offer a recent snapshot committed under ${formatRule(this.settings.rule)}`,
    )
  }

  private complain(message: string): void {
    if (performance.now() - this.complainedAtMs < COMPLAINT_INTERVAL_MS) return
    this.complainedAtMs = performance.now()
    this.links.log.warn({ peers: this.links.transport.peers().length }, message)
  }
}
