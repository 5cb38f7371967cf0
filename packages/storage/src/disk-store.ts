import {
  type BlockRef,
  type Chain,
  encode,
  type Height,
  type SigningRecord,
  signingRecordCodec,
} from '@flexbft/core'
import { DiskBlockStore } from './blocks/block-store.js'
import { levelKey, metaKey, RECORD_KEY } from './blocks/records.js'
import { BufferedDisk } from './disk/buffered-disk.js'
import { corruption } from './disk/corruption.js'
import type { Disks } from './disk/disk.js'
import type { StoreOptions } from './options.js'
import type { History, Version } from './state/history.js'
import { LayeredStateStore } from './state/state-store.js'
import type { Store } from './store.js'

/** Keeps the two databases in step: state never gets ahead of synced blocks, nor pruning ahead of synced state. */
export class DiskStore implements Store {
  readonly blocks: DiskBlockStore
  readonly state: LayeredStateStore
  record: SigningRecord | undefined
  readonly chainDisk: BufferedDisk
  readonly stateDisk: BufferedDisk
  /** Where the caller last wanted the state. Closing moves it there. */
  private wanted: BlockRef | undefined
  private closing: Promise<void> | undefined

  constructor(
    disks: Disks,
    readonly chain: Chain,
    private readonly options: StoreOptions,
    salt: number,
    private readonly onClosed: () => void,
  ) {
    this.chainDisk = new BufferedDisk('chain', disks.chain)
    this.stateDisk = new BufferedDisk('state', disks.state)
    this.blocks = new DiskBlockStore(this.chainDisk, chain, options)
    this.record = this.chainDisk.load(RECORD_KEY, signingRecordCodec)
    this.state = new LayeredStateStore(this.stateDisk, chain, options, salt, {
      baseHeight: () => this.blocks.baseHeight,
      sync: () => this.flush(true),
      prune: (history, blocksMax) => this.prune(history, blocksMax),
    })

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

  /** Does not fail for a write that has failed before: its caller has been told. */
  close(): Promise<void> {
    this.closing ??= this.writeAndClose()
    return this.closing
  }

  flush(sync: boolean): Promise<void> {
    if (this.stateDisk.failed) return this.stateDisk.flush(false)
    this.blocks.shelf.encodeVotes()
    return this.chainDisk.flush(sync)
  }

  /** The heights whose canonical hash a validator needs in order to go on signing. */
  signedHeights(): Height[] {
    return [this.record?.lastVote, this.record?.lastFinalVote].flatMap((vote) => vote?.block.height ?? [])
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
    let base = blocks.baseHeight
    while (base < limit && (blocks.canonical(base)?.header.timeMs ?? sinceMs) < sinceMs) base++
    if (base === blocks.baseHeight) return

    const bytes = blocks.prune(base, this.signedHeights())
    await this.flush(false)
    this.chainDisk.disk.reclaim({ from: levelKey(0), to: levelKey(base) }, bytes)
  }
}
