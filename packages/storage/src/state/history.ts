/**
 * The state on disk: one branch, readable from `floor` to `tip`.
 *
 *     h<height>  the block, its state root and the top of its trie
 *     j<height>  the block's journal, if it wrote anything: what to undo, and what it made obsolete
 *     m/state    the two ends
 */
import type { StateKey, Writes } from '@flexbft/app'
import {
  type BlockRef,
  type Codec,
  codec as c,
  encode,
  type Hash,
  type Height,
  UINT_MAX,
} from '@flexbft/core'
import type { BufferedDisk } from '../disk/buffered-disk.js'
import { numberKey } from '../disk/disk.js'
import { jsonCodec } from '../disk/json-codec.js'
import type { StoreOptions } from '../options.js'
import { digestFrom } from './digest.js'
import type { TrieUpdate } from './trie.js'
import { nodeKey, type Subtree, TrieNodes } from './trie-nodes.js'
import { TxIndex } from './tx-index.js'
import { Values } from './values.js'

/** The state after one block. */
export interface Version extends BlockRef {
  readonly timeMs: number
  readonly root: Hash
  /** Undefined for an empty trie, and on a running-hash chain. */
  readonly top: Subtree | undefined
}

/** A block's effects. */
export interface Step extends Version, TrieUpdate {
  /** In order. */
  readonly keys: readonly StateKey[]
  readonly values: Writes
  readonly txIds: readonly Hash[]
}

interface StoredVersion extends Omit<Version, 'height' | 'top'> {
  readonly topNode: Height | null
  readonly topLeaf: Uint8Array | null
  /** What keeping the parent's state costs; 0 when the block has no journal. */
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

interface Journal {
  readonly keys: readonly StateKey[]
  /** Positions in `keys`; for a key that had a version, with that version's height. */
  readonly deleted: number[]
  readonly replaced: [position: number, height: Height][]
  readonly obsoleteNodes: string[]
}

const journalCodec = jsonCodec<Journal>()
const endsCodec = c.struct<{ tip: Height; floor: Height; historyBytes: number }>({
  tip: c.uint,
  floor: c.uint,
  historyBytes: c.uint,
})

const ENDS_KEY = 'm/state'
/** A typical trie node, for estimates. */
const NODE_BYTES = 450

const versionKey = (height: Height): string => `h${numberKey(height)}`
const journalKey = (height: Height): string => `j${numberKey(height)}`

export class History {
  readonly values: Values
  readonly nodes: TrieNodes
  readonly txs: TxIndex
  /** Undefined until there is a first version. */
  tip: Version | undefined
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
    this.values = new Values(disk, options.valueCacheBytes)
    this.nodes = new TrieNodes(disk, options.trieCacheBytes)
    this.txs = new TxIndex(disk, options, salt)

    const ends = disk.load(ENDS_KEY, endsCodec)
    if (ends === undefined) return
    this.floor = ends.floor
    this.historyBytes = ends.historyBytes
    this.tip = this.read(ends.tip)
  }

  version(height: Height): Version | undefined {
    if (this.tip === undefined || height < this.floor || height > this.tip.height) return undefined
    return height === this.tip.height ? this.tip : this.read(height)
  }

  /** Adds the tip's child, or the first version. */
  append(step: Step): void {
    const { height, hash, timeMs, root, keys } = step
    const journal: Journal = { keys, deleted: [], replaced: [], obsoleteNodes: [] }
    let historyBytes = 0

    keys.forEach((key, position) => {
      const value = step.values.get(key) ?? null
      if (value === null && this.tip === undefined) return
      if (value === null) journal.deleted.push(position)
      const old = this.values.put(key, value, height)
      if (old !== undefined) journal.replaced.push([position, old.height])
      historyBytes += old?.bytes ?? 0
    })
    // The parent is stored by now, and with it every node that this block replaced.
    for (const old of step.replaced) {
      journal.obsoleteNodes.push(typeof old === 'string' ? old : nodeKey(old.node.height as Height, old.path))
    }

    if (this.tip === undefined) {
      this.floor = height
    } else if (keys.length > 0) {
      const record = encode(journalCodec, journal)
      this.disk.put(journalKey(height), record)
      historyBytes += record.length + NODE_BYTES * step.replaced.length
      this.historyBytes += historyBytes
    }

    const top = step.top && { digest: step.top.digest, link: this.nodes.save(step.top.link, '', height) }
    const topNode = typeof top?.link === 'number' ? top.link : null
    const topLeaf = typeof top?.link === 'string' ? Buffer.from(top.link, 'latin1') : null
    this.disk.put(
      versionKey(height),
      encode(versionCodec, { hash, timeMs, root, topNode, topLeaf, historyBytes }),
    )
    this.txs.append(height, timeMs, step.txIds)
    this.tip = { height, hash, timeMs, root, top }
  }

  /** Makes the first version of values and nodes that a snapshot has put in place at its height. */
  adopt(version: Version): void {
    this.append({ ...version, keys: [], values: new Map(), replaced: [], txIds: [] })
  }

  /** Takes back the tip, which is above the floor, and returns about how many bytes that touched. */
  undo(): number {
    const { height, top } = this.tip as Version
    const { journal, historyBytes } = this.takeJournal(height)
    for (const key of journal?.keys ?? []) this.values.undo(key, this.floor)
    if (top !== undefined) this.nodes.unsave(top.link, '', height)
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
    const tip = (this.tip as Version).height
    const end = Math.min(tip, this.floor + blocksMax)
    const isOver = (): boolean =>
      tip - this.floor > stateRetentionBlocks || this.historyBytes > stateHistoryBytesMax

    for (let bytes = 0; this.floor < end && isOver() && bytes <= 16 * settleBytes + 2 ** 20; ) {
      this.disk.delete(versionKey(this.floor++))
      const { journal, historyBytes } = this.takeJournal(this.floor)
      bytes += historyBytes
      this.freedBytes += historyBytes
      if (journal === undefined) continue

      const keyAt = (position: number): StateKey => journal.keys[position] as StateKey
      for (const [position, height] of journal.replaced) this.values.forgetReplaced(keyAt(position), height)
      for (const position of journal.deleted) this.values.forgetDeleted(keyAt(position), this.floor)
      for (const key of journal.obsoleteNodes) this.disk.delete(key)
    }
    this.freedBytes += this.txs.prune(blocksBaseHeight, blocksMax)
  }

  /** Synced, because blocks are pruned on the strength of it. */
  async write(): Promise<void> {
    const { floor, historyBytes, freedBytes } = this
    this.disk.put(ENDS_KEY, encode(endsCodec, { tip: (this.tip as Version).height, floor, historyBytes }))
    this.txs.saveMeta()
    this.freedBytes = 0
    await this.disk.flush(true)
    this.disk.disk.reclaim(freedBytes)
  }

  private takeJournal(height: Height): { journal: Journal | undefined; historyBytes: number } {
    const { historyBytes } = this.disk.loadRequired(versionKey(height), versionCodec)
    if (historyBytes === 0) return { journal: undefined, historyBytes }

    const journal = this.disk.loadRequired(journalKey(height), journalCodec)
    this.disk.delete(journalKey(height))
    this.historyBytes -= historyBytes
    return { journal, historyBytes }
  }

  private read(height: Height): Version {
    const { hash, timeMs, root, topNode, topLeaf } = this.disk.loadRequired(versionKey(height), versionCodec)
    const link = topLeaf === null ? topNode : Buffer.from(topLeaf).toString('latin1')
    return { height, hash, timeMs, root, top: link === null ? undefined : { digest: digestFrom(root), link } }
  }
}
