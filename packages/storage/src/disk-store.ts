import { type BlockRef, type Chain, required, type SigningRecord, type Verifier } from '@flexbft/core'
import { auditStore } from './audit.js'
import { DiskBlockStore } from './blocks/block-store.js'
import { heightKey, metaKey, signedBlocksOf } from './blocks/schema.js'
import { BufferedDisk } from './disk/buffered-disk.js'
import { corruption } from './disk/corruption.js'
import type { Folder } from './disk/folder.js'
import { DiskEpochStore } from './epochs/disk-epoch-store.js'
import type { StoreInternals } from './internals.js'
import type { StoreOptions } from './options.js'
import { DiskSnapshots } from './snapshot/snapshots.js'
import type { CreateStateEngine, StateEngine } from './state/engine.js'
import type { Audit, Store } from './store.js'

/** Keeps the two databases in step: state never gets ahead of synced blocks, nor pruning ahead of synced state. */
export class DiskStore implements Store {
  readonly blocks: DiskBlockStore
  readonly state: StateEngine
  readonly snapshots: DiskSnapshots
  readonly epochs: DiskEpochStore
  private readonly chainDisk: BufferedDisk
  private readonly stateDisk: BufferedDisk
  /** Where the caller last wanted the state. Closing moves it there. */
  private wanted: BlockRef | undefined
  private closing: Promise<void> | undefined

  constructor(
    private readonly folder: Folder,
    private readonly chain: Chain,
    private readonly options: StoreOptions,
    createEngine: CreateStateEngine,
  ) {
    this.chainDisk = new BufferedDisk('chain', folder.chain, () => this.blocks.records.encodeVotes())
    this.stateDisk = new BufferedDisk('state', folder.state)
    this.blocks = new DiskBlockStore(this.chainDisk, chain, options)
    this.epochs = new DiskEpochStore(this.chainDisk, chain)
    this.state = createEngine(this.stateDisk, {
      baseHeight: () => this.blocks.baseHeight,
      sync: () => this.flush(true),
      prune: (blocksMax) => this.prune(blocksMax),
    })
    this.snapshots = new DiskSnapshots(this.internals(), () => signedBlocksOf(this.record))

    const { settled } = this.state
    if (settled !== undefined && this.blocks.get(settled) === undefined) {
      throw corruption('state', `it is at block ${settled.height}, which the chain database does not hold`)
    }
  }

  get record(): SigningRecord | undefined {
    return this.epochs.recordOf(this.epochs.current.id)
  }

  getMeta(name: string): Uint8Array | undefined {
    return this.chainDisk.get(metaKey(name))
  }

  setMeta(name: string, value: Uint8Array | undefined): void {
    if (value === undefined) this.chainDisk.delete(metaKey(name))
    else this.chainDisk.put(metaKey(name), value)
  }

  write(record?: SigningRecord, epochId = this.epochs.current.id): Promise<void> {
    if (record !== undefined) this.epochs.setRecord(epochId, record)
    return this.flush(record !== undefined)
  }

  sync(): Promise<void> {
    return this.flush(true)
  }

  settle(block: BlockRef, now = false): Promise<void> {
    if (this.stateDisk.failed || this.chainDisk.failed) return this.flush(false)
    this.wanted = block
    return this.state.settle(block, now)
  }

  audit(verifier: Verifier): Promise<Audit> {
    return auditStore(this.internals(), verifier)
  }

  /** Does not fail for a write that has failed before: its caller has been told. */
  close(): Promise<void> {
    this.closing ??= this.writeAndClose()
    return this.closing
  }

  private internals(): StoreInternals {
    const { chain, blocks, epochs, state, chainDisk, stateDisk } = this
    return { chain, blocks, epochs, state, chainDisk, stateDisk, flush: (sync) => this.flush(sync) }
  }

  private flush(sync: boolean): Promise<void> {
    if (this.stateDisk.failed) return this.stateDisk.flush(false)
    return this.chainDisk.flush(sync)
  }

  private async writeAndClose(): Promise<void> {
    try {
      await this.state.enqueue(async () => {})
      if (this.stateDisk.failed || this.chainDisk.failed) return
      await this.flush(true)
      if (this.wanted !== undefined) await this.state.settle(this.wanted, true)
    } finally {
      // The chain database holds the folder's lock, so it closes last.
      await this.stateDisk
        .close()
        .then(this.folder.onStateClosed)
        .finally(() => this.chainDisk.close().finally(this.folder.release))
    }
  }

  private async prune(blocksMax: number): Promise<void> {
    const { blocks, state } = this
    const { blockRetention } = this.options
    if (blockRetention === 'archive') return

    const limit = Math.min(
      blocks.head.height - blockRetention,
      state.oldestHeight,
      blocks.baseHeight + blocksMax,
    )
    if (limit <= blocks.baseHeight) return
    // While the oldest state is on a fork that the head has left, both forks are needed back to where they part.
    const oldest = required(state.oldest, 'the oldest state')
    if (blocks.hashAt(blocks.head, oldest.height) !== oldest.hash) return

    const sinceMs = oldest.timeMs - this.chain.txWindowMs
    // The base itself stays outside the window, which shows a snapshot's receiver where the window ends.
    let base = blocks.baseHeight
    while (base < limit && (blocks.canonical(base + 1)?.header.timeMs ?? sinceMs) < sinceMs) base++
    if (base === blocks.baseHeight) return

    const bytes = blocks.prune(
      base,
      signedBlocksOf(this.record).map(({ height }) => height),
    )
    await this.flush(false)
    this.chainDisk.disk.reclaim(bytes, { from: heightKey(0), to: heightKey(base) })
  }
}
