/**
 * The state on disk: one branch, readable from `floor` to `tip`. Its keys and values are the layout's.
 *
 *     h<height>  the block, its state root and its version of the trie
 *     m/state    the floor and the tip
 */
import { type Codec, codec as c, encode, type Hash, type Height, required } from '@flexbft/core'
import type { BufferedDisk } from '../../disk/buffered-disk.js'
import { numberKey } from '../../disk/disk.js'
import type { StoreOptions } from '../../options.js'
import type { DatedBlock } from '../engine.js'
import type { Commitment, KeptWrites, StateLayout } from '../layout/layout.js'
import { TxIndex } from '../tx-index/tx-index.js'

/** The state after one block. */
export interface StateVersion extends DatedBlock, Commitment {}

interface StoredVersion extends Omit<StateVersion, 'height'> {
  /** What keeping the parent's state costs; 0 when the block changed nothing. */
  readonly historyBytes: number
}

export const boundsCodec = c.struct<{ tip: Height; floor: Height; historyBytes: number }>({
  tip: c.uint,
  floor: c.uint,
  historyBytes: c.uint,
})

export const BOUNDS_KEY = 'm/state'
export const versionKey = (height: Height): string => `h${numberKey(height)}`

/** A typical record of a version, for estimates. */
const VERSION_BYTES = 100

export class History {
  readonly txs: TxIndex
  /** Undefined until there is a first version. */
  tip: StateVersion | undefined
  floor: Height = 0
  /** Counts the times that versions were taken back, after which what was read before may be wrong. */
  undoCount = 0
  /** What the versions below the tip take of the disk. */
  historyBytes = 0
  private readonly versionCodec: Codec<StoredVersion>
  private freedBytes = 0

  constructor(
    readonly disk: BufferedDisk,
    readonly layout: StateLayout,
    private readonly options: StoreOptions,
    salt: number,
  ) {
    this.txs = new TxIndex(disk, options, salt)
    this.versionCodec = c.struct<StoredVersion>({
      hash: c.hash,
      timeMs: c.uint,
      root: c.hash,
      trie: layout.trieCodec,
      historyBytes: c.uint,
    })

    const bounds = disk.load(BOUNDS_KEY, boundsCodec)
    if (bounds === undefined) return
    this.floor = bounds.floor
    this.historyBytes = bounds.historyBytes
    this.tip = this.read(bounds.tip)
  }

  version(height: Height): StateVersion | undefined {
    if (this.tip === undefined || height < this.floor || height > this.tip.height) return undefined
    return height === this.tip.height ? this.tip : this.read(height)
  }

  /** For a history that has a first version. */
  requireTip(): StateVersion {
    return required(this.tip, 'the settled state')
  }

  /** Adds the tip's child, or the first version. */
  append(block: DatedBlock, writes: KeptWrites, txIds: readonly Hash[]): void {
    this.add(block, writes, writes.write(block.height, this.tip !== undefined))
    this.txs.append(block.height, block.timeMs, txIds)
  }

  /** Makes the first version of entries that have been imported. */
  startAt(block: DatedBlock, imported: Commitment): void {
    this.add(block, imported, 0)
  }

  /** Takes back the tip, which is above the floor, and returns about how many bytes that touched. */
  undo(): number {
    const { height } = this.requireTip()
    const historyBytes = this.takeHistoryBytes(height)
    const freedBytes = historyBytes === 0 ? 0 : this.layout.undo(height, historyBytes, this.floor)
    this.txs.undo(height)

    this.deleteVersion(height)
    this.tip = this.read(height - 1)
    this.undoCount++
    this.freedBytes += freedBytes
    return freedBytes
  }

  /** Raises the floor towards what retention allows, by at most `blocksMax`. */
  prune(blocksMax: number, blocksBaseHeight: Height): void {
    const { stateRetentionBlocks, stateHistoryBytesMax, settleBytes } = this.options
    const tip = this.requireTip()
    const end = Math.min(tip.height, this.floor + blocksMax)
    const isOver = (): boolean =>
      tip.height - this.floor > stateRetentionBlocks || this.historyBytes > stateHistoryBytesMax

    const freedBytesMax = this.freedBytes + 16 * settleBytes + 2 ** 20
    while (this.floor < end && isOver() && this.freedBytes <= freedBytesMax) {
      this.deleteVersion(this.floor++)
      const historyBytes = this.takeHistoryBytes(this.floor)
      if (historyBytes > 0) this.freedBytes += this.layout.forgetParent(this.floor, historyBytes, tip)
    }
    this.freedBytes += this.txs.prune(blocksBaseHeight, blocksMax)
  }

  /** Synced, because blocks are pruned and files deleted on the strength of it. */
  async write(): Promise<void> {
    const { floor, historyBytes, freedBytes } = this
    const oldest = required(this.version(floor), 'the oldest state')
    this.disk.put(BOUNDS_KEY, encode(boundsCodec, { tip: this.requireTip().height, floor, historyBytes }))
    this.txs.saveMeta()
    this.freedBytes = 0
    await this.disk.flush(true)
    this.disk.disk.reclaim(freedBytes)
    await this.layout.release(oldest)
  }

  private add({ height, hash, timeMs }: DatedBlock, { root, trie }: Commitment, historyBytes: number): void {
    if (this.tip === undefined) this.floor = height
    this.disk.put(versionKey(height), encode(this.versionCodec, { hash, timeMs, root, trie, historyBytes }))
    this.historyBytes += historyBytes
    this.tip = { height, hash, timeMs, root, trie }
  }

  private deleteVersion(height: Height): void {
    this.disk.delete(versionKey(height))
    this.freedBytes += VERSION_BYTES
  }

  private takeHistoryBytes(height: Height): number {
    const { historyBytes } = this.disk.loadRequired(versionKey(height), this.versionCodec)
    this.historyBytes -= historyBytes
    return historyBytes
  }

  private read(height: Height): StateVersion {
    const { hash, timeMs, root, trie } = this.disk.loadRequired(versionKey(height), this.versionCodec)
    return { height, hash, timeMs, root, trie }
  }
}
