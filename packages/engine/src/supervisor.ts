/** Keeps an engine running on the store. A disk that fails is waited for; any other failure ends the node. */

import type { Log, TransportHandler } from '@flexbft/core'
import { StorageError, type Store } from '@flexbft/storage'
import type { Engine } from './engine.js'
import type { Runtime } from './ports.js'
import { sleep } from './sleep.js'
import type { Offer } from './sync/snapshot/offers.js'
import type { SnapshotService } from './sync/snapshot/service.js'

export const DISK_RETRY_MS = 2000
/** Gives an observer, which has no signing record, something to try the disk with. */
const PROBE = Uint8Array.of(1)

export interface SupervisorOptions {
  readonly openStore: () => Promise<Store>
  readonly startEngine: (store: Store) => Promise<Engine>
  readonly network: { setHandler(handler: TransportHandler | undefined): void }
  readonly snapshots?: SnapshotService
  /** Holds the running engine, or the reason why there is none. */
  readonly slot: { set(engine: Engine): void; clear(reason: string): void }
  readonly runtime: Runtime
  readonly log: Log
  /** Called when the node cannot go on. */
  readonly onFatal: (error: Error) => void
  readonly retryMs?: number
}

export class EngineSupervisor {
  private engine: Engine | undefined
  private store: Store | undefined
  private stopSnapshots: (() => void) | undefined
  private recovery: Promise<void> = Promise.resolve()
  private readonly stopping = new AbortController()

  constructor(private readonly options: SupervisorOptions) {}

  /** Takes over an open store, which `stop` closes even if this fails. */
  async start(store: Store): Promise<void> {
    this.store = store
    if (this.options.snapshots?.isDue(store)) this.takeSnapshot(store, undefined)
    else await this.run(store)
  }

  async stop(): Promise<void> {
    this.stopping.abort()
    await this.recovery
    await this.release('the node is stopping')
  }

  private async run(store: Store): Promise<void> {
    const { startEngine, snapshots, slot, network } = this.options
    const engine = await startEngine(store)
    this.engine = engine
    engine.events.once('failure', (error) => this.onFailure(error))

    const attached = snapshots?.attach(engine, store, {
      onNeeded: (offer) => this.takeSnapshot(store, offer),
      onFailure: (error) => this.onFailure(error),
    })
    this.stopSnapshots = attached?.stop
    slot.set(engine)
    network.setHandler(attached?.handler ?? engine)
  }

  /** The engine rests meanwhile, because the store has no state. */
  private takeSnapshot(store: Store, offer: Offer | undefined): void {
    const { signal } = this.stopping
    const { engine } = this
    this.engine = undefined
    this.detach('the node is syncing from a snapshot')

    const take = async (): Promise<void> => {
      await engine?.stop()
      await this.options.snapshots?.take(store, offer, signal)
      if (!signal.aborted) await this.run(store)
    }
    this.recovery = this.recovery.then(take).catch((error) => this.onFailure(error))
  }

  private onFailure(error: Error): void {
    const { log, onFatal } = this.options
    if (this.stopping.signal.aborted) return
    if (!isDiskFault(error)) {
      this.detach(`the node has failed: ${error.message}`)
      onFatal(error)
      return
    }

    log.error(
      { cause: error.message },
      'the disk has failed, so nothing is signed; free space or mend it, and the node resumes by itself',
    )
    this.detach(reasonOf(error))
    this.recovery = this.recovery.then(() => this.recover(error)).catch(onFatal)
  }

  private async recover(first: StorageError): Promise<void> {
    const { log, openStore, runtime, retryMs = DISK_RETRY_MS } = this.options
    const { signal } = this.stopping

    for (let fault = first; ; ) {
      // Closing flushes, which the same disk may refuse. Whatever was signed had been synced before.
      await this.release(reasonOf(fault)).catch((error) =>
        log.debug({ cause: String(error) }, 'closing failed'),
      )
      await sleep(runtime, retryMs, signal).catch(() => {})
      if (signal.aborted) return

      try {
        this.store = await openStore()
        this.store.setMeta('disk-probe', PROBE)
        await this.store.write(this.store.record)
        await this.start(this.store)
        log.info({}, 'the disk works again; resuming')
        return
      } catch (error) {
        // The lock is free between attempts, and someone may be using it to look at the data.
        if (!(error instanceof StorageError && ['io', 'in-use'].includes(error.code))) throw error
        if (error.message !== fault.message) log.warn({ cause: error.message }, 'still waiting for the disk')
        fault = error
      }
    }
  }

  private detach(reason: string): void {
    this.stopSnapshots?.()
    this.options.slot.clear(reason)
    this.options.network.setHandler(undefined)
  }

  private async release(reason: string): Promise<void> {
    const { engine, store } = this
    this.engine = undefined
    this.store = undefined
    this.detach(reason)
    try {
      await engine?.stop()
    } finally {
      await store?.close()
    }
  }
}

function isDiskFault(error: unknown): error is StorageError {
  return error instanceof StorageError && error.code === 'io'
}

function reasonOf(fault: StorageError): string {
  return `the node's disk has failed, and it resumes once that is mended: ${fault.message}`
}
