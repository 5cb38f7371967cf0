/**
 * The state on disk: one branch, readable from `floor` to `tip`.
 *
 *     h<height>  the block, its state root and the top of its trie
 *     j<height>  the block's undo record, if it wrote anything: what to undo, and what it made obsolete
 *     m/state    the floor and the tip
 */
import type { StateKey, Writes } from '@flexbft/app'
import {
  type BlockRef,
  type Codec,
  codec as c,
  encode,
  type Hash,
  type Height,
  required,
  UINT_MAX,
} from '@flexbft/core'
import type { BufferedDisk } from '../../disk/buffered-disk.js'
import { numberKey } from '../../disk/disk.js'
import { jsonCodec } from '../../disk/json-codec.js'
import type { StoreOptions } from '../../options.js'
import { digestFrom } from '../trie/digest.js'
import type { TrieUpdate } from '../trie/trie.js'
import { nodeKey, type Subtree, TrieNodes } from '../trie/trie-nodes.js'
import { TxIndex } from '../tx-index/tx-index.js'
import { VersionedValues } from './versioned-values.js'

/** The state after one block. */
export interface StateVersion extends BlockRef {
  readonly timeMs: number
  readonly root: Hash
  /** Undefined for an empty trie, and on a running-hash chain. */
  readonly top: Subtree | undefined
}

/** A block's effects. */
export interface BlockEffects extends StateVersion, TrieUpdate {
  /** In order. */
  readonly keys: readonly StateKey[]
  readonly values: Writes
  readonly txIds: readonly Hash[]
}

interface StoredVersion extends Omit<StateVersion, 'height' | 'top'> {
  readonly topNode: Height | null
  readonly topLeaf: Uint8Array | null
  /** What keeping the parent's state costs; 0 when the block has no undo record. */
  readonly historyBytes: number
}

const versionCodec: Codec<StoredVersion> = c.struct<StoredVersion>({
  hash: c.hash,
  timeMs: c.uint,
  root: c.hash,
  topNode: c.nullable(c.uint),
  topLeaf: c.nullable(c.bytes(UINT_MAX)),
  historyBytes: c.uint,
})

/** Stored as JSON, so the names of its fields are part of the data format. */
interface UndoRecord {
  readonly keys: readonly StateKey[]
  /** Positions in `keys`; for a key that had a version, with that version's height. */
  readonly deleted: number[]
  readonly replaced: [position: number, height: Height][]
  readonly obsoleteNodes: string[]
}

const undoRecordCodec = jsonCodec<UndoRecord>()
const boundsCodec = c.struct<{ tip: Height; floor: Height; historyBytes: number }>({
  tip: c.uint,
  floor: c.uint,
  historyBytes: c.uint,
})

const BOUNDS_KEY = 'm/state'
/** A typical trie node, for estimates. */
const NODE_BYTES = 450

const versionKey = (height: Height): string => `h${numberKey(height)}`
const undoRecordKey = (height: Height): string => `j${numberKey(height)}`

export class History {
  readonly values: VersionedValues
  readonly nodes: TrieNodes
  readonly txs: TxIndex
  /** Undefined until there is a first version. */
  tip: StateVersion | undefined
  floor: Height = 0
  /** Counts the times that versions were taken back, after which what was read before may be wrong. */
  undoCount = 0
  private historyBytes = 0
  private freedBytes = 0

  constructor(
    readonly disk: BufferedDisk,
    private readonly options: StoreOptions,
    salt: number,
  ) {
    this.values = new VersionedValues(disk, options.valueCacheBytes)
    this.nodes = new TrieNodes(disk, options.trieCacheBytes)
    this.txs = new TxIndex(disk, options, salt)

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
  append(effects: BlockEffects): void {
    const { height, hash, timeMs, root, keys } = effects
    const undoRecord: UndoRecord = { keys, deleted: [], replaced: [], obsoleteNodes: [] }
    let historyBytes = 0

    keys.forEach((key, position) => {
      const value = effects.values.get(key) ?? null
      if (value === null && this.tip === undefined) return
      if (value === null) undoRecord.deleted.push(position)
      const old = this.values.put(key, value, height)
      if (old !== undefined) undoRecord.replaced.push([position, old.height])
      historyBytes += old?.bytes ?? 0
    })
    // The parent is stored by now, and with it every node that this block replaced.
    for (const old of effects.replaced) {
      undoRecord.obsoleteNodes.push(
        typeof old === 'string'
          ? old
          : nodeKey(required(old.node.height, 'the height of a replaced node'), old.path),
      )
    }

    if (this.tip === undefined) {
      this.floor = height
    } else if (keys.length > 0) {
      const record = encode(undoRecordCodec, undoRecord)
      this.disk.put(undoRecordKey(height), record)
      historyBytes += record.length + NODE_BYTES * effects.replaced.length
      this.historyBytes += historyBytes
    }

    const top = effects.top && {
      digest: effects.top.digest,
      ref: this.nodes.save(effects.top.ref, '', height),
    }
    const topNode = typeof top?.ref === 'number' ? top.ref : null
    const topLeaf = typeof top?.ref === 'string' ? Buffer.from(top.ref, 'latin1') : null
    this.disk.put(
      versionKey(height),
      encode(versionCodec, { hash, timeMs, root, topNode, topLeaf, historyBytes }),
    )
    this.txs.append(height, timeMs, effects.txIds)
    this.tip = { height, hash, timeMs, root, top }
  }

  /** Makes the first version of values and nodes that a snapshot has put in place at its height. */
  startAt(version: StateVersion): void {
    this.append({ ...version, keys: [], values: new Map(), replaced: [], txIds: [] })
  }

  /** Takes back the tip, which is above the floor, and returns about how many bytes that touched. */
  undo(): number {
    const { height, top } = this.requireTip()
    const { undoRecord, historyBytes } = this.takeUndoRecord(height)
    for (const key of undoRecord?.keys ?? []) this.values.undo(key, this.floor)
    if (top !== undefined) this.nodes.remove(top.ref, '', height)
    this.txs.undo(height)

    this.disk.delete(versionKey(height))
    this.tip = this.read(height - 1)
    this.undoCount++
    this.freedBytes += historyBytes
    return historyBytes
  }

  /** Raises the floor towards what retention allows, by at most `blocksMax`. */
  prune(blocksMax: number, blocksBaseHeight: Height): void {
    const { stateRetentionBlocks, stateHistoryBytesMax, settleBytes } = this.options
    const tip = this.requireTip().height
    const end = Math.min(tip, this.floor + blocksMax)
    const isOver = (): boolean =>
      tip - this.floor > stateRetentionBlocks || this.historyBytes > stateHistoryBytesMax

    for (let bytes = 0; this.floor < end && isOver() && bytes <= 16 * settleBytes + 2 ** 20; ) {
      this.disk.delete(versionKey(this.floor++))
      const { undoRecord, historyBytes } = this.takeUndoRecord(this.floor)
      bytes += historyBytes
      this.freedBytes += historyBytes
      if (undoRecord === undefined) continue

      const keyAt = (position: number): StateKey =>
        required(undoRecord.keys[position], 'a key of the undo record')
      for (const [position, height] of undoRecord.replaced)
        this.values.forgetReplaced(keyAt(position), height)
      for (const position of undoRecord.deleted) this.values.forgetDeleted(keyAt(position), this.floor)
      for (const key of undoRecord.obsoleteNodes) this.disk.delete(key)
    }
    this.freedBytes += this.txs.prune(blocksBaseHeight, blocksMax)
  }

  /** Synced, because blocks are pruned on the strength of it. */
  async write(): Promise<void> {
    const { floor, historyBytes, freedBytes } = this
    this.disk.put(BOUNDS_KEY, encode(boundsCodec, { tip: this.requireTip().height, floor, historyBytes }))
    this.txs.saveMeta()
    this.freedBytes = 0
    await this.disk.flush(true)
    this.disk.disk.reclaim(freedBytes)
  }

  private takeUndoRecord(height: Height): { undoRecord: UndoRecord | undefined; historyBytes: number } {
    const { historyBytes } = this.disk.loadRequired(versionKey(height), versionCodec)
    if (historyBytes === 0) return { undoRecord: undefined, historyBytes }

    const undoRecord = this.disk.loadRequired(undoRecordKey(height), undoRecordCodec)
    this.disk.delete(undoRecordKey(height))
    this.historyBytes -= historyBytes
    return { undoRecord, historyBytes }
  }

  private read(height: Height): StateVersion {
    const { hash, timeMs, root, topNode, topLeaf } = this.disk.loadRequired(versionKey(height), versionCodec)
    const ref = topLeaf === null ? topNode : Buffer.from(topLeaf).toString('latin1')
    return { height, hash, timeMs, root, top: ref === null ? undefined : { digest: digestFrom(root), ref } }
  }
}
