import {
  type BlockRef,
  type Chain,
  encode,
  type SigningRecord,
  signingRecordCodec,
  type Verifier,
} from '@flexbft/core'
import { auditStore } from './audit.js'
import { DiskBlockStore } from './blocks/block-store.js'
import { levelKey, metaKey, RECORD_KEY, signedBlocksOf } from './blocks/records.js'
import { BufferedDisk } from './disk/buffered-disk.js'
import { corruption } from './disk/corruption.js'
import type { Disks } from './disk/disk.js'
import type { StoreOptions } from './options.js'
import type { Parts } from './parts.js'
import { DiskSnapshots } from './snapshot/snapshots.js'
import type { History, Version } from './state/history.js'
import { LayeredStateStore } from './state/state-store.js'
import type { Audit, Store } from './store.js'

/** Keeps the two databases in step: state never gets ahead of synced blocks, nor pruning ahead of synced state. */
export class DiskStore implements Store {
  readonly blocks: DiskBlockStore
  readonly state: LayeredStateStore
  readonly snapshots: DiskSnapshots
  record: SigningRecord | undefined
  private readonly chainDisk: BufferedDisk
  private readonly stateDisk: BufferedDisk
  /** Where the caller last wanted the state. Closing moves it there. */
  private wanted: BlockRef | undefined
  private closing: Promise<void> | undefined

  constructor(
    disks: Disks,
    private readonly chain: Chain,
    private readonly options: StoreOptions,
    salt: number,
    private readonly onClosed: () => void,
  ) {
    this.chainDisk = new BufferedDisk('chain', disks.chain, () => this.blocks.shelf.encodeVotes())
    this.stateDisk = new BufferedDisk('state', disks.state)
    this.blocks = new DiskBlockStore(this.chainDisk, chain, options)
    this.record = this.chainDisk.load(RECORD_KEY, signingRecordCodec)
    this.state = new LayeredStateStore(this.stateDisk, chain, options, salt, {
      baseHeight: () => this.blocks.baseHeight,
      sync: () => this.flush(true),
      prune: (history, blocksMax) => this.prune(history, blocksMax),
    })
    this.snapshots = new DiskSnapshots(this.parts(), () => signedBlocksOf(this.record))

    const { settled } = this.state
    if (settled !== undefined && this.blocks.get(settled) === undefined) {
      throw corruption('state', `it is at block ${settled.height}, which the chain database does not hold`)
    }
  }

  getMeta(name: string): Uint8Array | undefined {
    return this.chainDisk.get(metaKey(name))
  }

  setMeta(name: string, value: Uint8Array): void {
    this.chainDisk.put(metaKey(name), value)
  }

  write(record?: SigningRecord): Promise<void> {
    if (record !== undefined) {
      this.chainDisk.put(RECORD_KEY, encode(signingRecordCodec, record))
      this.record = record
    }
    return this.flush(record !== undefined)
  }

  settle(block: BlockRef, now = false): Promise<void> {
    if (this.stateDisk.failed || this.chainDisk.failed) return this.flush(false)
    this.wanted = block
    return this.state.settle(block, now)
  }

  audit(verifier: Verifier): Promise<Audit> {
    return auditStore(this.parts(), verifier)
  }

  /** Does not fail for a write that has failed before: its caller has been told. */
  close(): Promise<void> {
    this.closing ??= this.writeAndClose()
    return this.closing
  }

  private parts(): Parts {
    const { chain, blocks, state, chainDisk, stateDisk } = this
    return { chain, blocks, state, chainDisk, stateDisk, flush: (sync) => this.flush(sync) }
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
      await this.stateDisk.close().finally(() => this.chainDisk.close().finally(this.onClosed))
    }
  }

  private async prune(history: History, blocksMax: number): Promise<void> {
    const { blocks } = this
    const { blockRetention } = this.options
    if (blockRetention === 'archive') return

    const limit = Math.min(blocks.head.height - blockRetention, history.floor, blocks.baseHeight + blocksMax)
    if (limit <= blocks.baseHeight) return
    // While the oldest state is on a fork that the head has left, both forks are needed back to where they part.
    const oldest = history.version(history.floor) as Version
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
    this.chainDisk.disk.reclaim(bytes, { from: levelKey(0), to: levelKey(base) })
  }
}
