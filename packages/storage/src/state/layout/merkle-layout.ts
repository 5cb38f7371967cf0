import type { StateKey, Writes } from '@flexbft/app'
import { type Hash, type Height, ZERO_HASH } from '@flexbft/core'
import type { BufferedDisk } from '../../disk/buffered-disk.js'
import type { Files } from '../../disk/disk.js'
import { type Entry, type KeyRange, keyAfter } from '../../key-range.js'
import type { StoreOptions } from '../../options.js'
import { hashOf } from '../trie/digest.js'
import { Trie } from '../trie/trie.js'
import type { TrieUpdate } from '../trie/update.js'
import { type TrieVersion, trieVersionCodec } from '../trie/version.js'
import { KeyNames } from './key-names.js'
import type { Commitment, KeptWrites, ReadPoint, Staged, StateLayout } from './layout.js'

const SCAN_PAGE_MIN = 16
const SCAN_PAGE_MAX = 1024

/** Values are found through the trie. The database has only the keys' names. */
export class MerkleLayout implements StateLayout {
  readonly trieCodec = trieVersionCodec
  readonly trie: Trie
  private readonly names: KeyNames

  constructor(disk: BufferedDisk, files: Files, options: StoreOptions) {
    this.trie = new Trie(disk, files, options)
    this.names = new KeyNames(disk)
  }

  get unwrittenBytes(): number {
    return this.trie.unwrittenBytes
  }

  stage(parent: Commitment, values: Writes): Staged {
    const update = values.size === 0 ? undefined : this.trie.update(parent.trie, values)
    const root = update === undefined ? parent.root : rootOf(update)
    const keep = (historyBytes: number): KeptWrites => this.keep(parent, values, update, historyBytes)
    return { layout: this, parent, values, root, keep }
  }

  /** Adds entries to what will be the first version. */
  add(base: Commitment, entries: Writes): Commitment {
    if (entries.size === 0) return base
    const update = this.trie.update(base.trie, entries)
    this.names.add(update.created)
    return { root: rootOf(update), trie: this.trie.save(base.trie, update) }
  }

  get(key: StateKey, { trie }: Pick<ReadPoint, 'trie'>): Uint8Array | undefined {
    return this.trie.get(trie, key)
  }

  range({ from, to }: KeyRange, limit: number, point: ReadPoint): Entry[] {
    const found: Entry[] = []
    let start = from
    for (let count = limit; ; count = Math.max(SCAN_PAGE_MIN, Math.min(2 * count, SCAN_PAGE_MAX))) {
      const keys = this.names.range({ from: start, to }, count)
      for (const key of keys) {
        const value = this.get(key, point)
        if (value !== undefined && found.push([key, value]) === limit) return found
        start = keyAfter(key)
      }
      if (keys.length < count) return found
    }
  }

  undo(height: Height, _historyBytes: number, floor: Height): number {
    return this.names.undo(height, floor)
  }

  forgetParent(height: Height, _historyBytes: number, tip: Commitment): number {
    return this.names.forget(height, (key) => this.get(key, tip) !== undefined)
  }

  release(floor: Commitment): Promise<void> {
    return this.trie.release(floor.trie)
  }

  verify(floor: Commitment): number {
    return this.trie.verify(floor.trie)
  }

  /** The block goes into the logs now, whichever fork it is on. If that is dropped, its records are garbage. */
  private keep(
    parent: Commitment,
    values: Writes,
    update: TrieUpdate | undefined,
    historyBytes: number,
  ): KeptWrites {
    const { trie, names } = this
    const [unusedBefore, unwrittenBefore] = [trie.unusedBytes(parent.trie), trie.unwrittenBytes]
    const saved = update === undefined ? parent.trie : trie.save(parent.trie, update)
    const swept = trie.sweep(saved, Math.max(0, trie.unusedBytes(saved) - unusedBefore), historyBytes)
    const garbageBytes = Math.max(0, trie.unusedBytes(swept) - unusedBefore)

    const { created, deleted } = update ?? { created: [], deleted: [] }
    const write = (height: Height, hasParent: boolean): number => {
      if (hasParent) return garbageBytes + names.append(height, created, deleted)
      names.add(created)
      return 0
    }
    const root = update === undefined ? parent.root : rootOf(update)
    return new MerkleWrites(root, swept, values, trie.unwrittenBytes - unwrittenBefore, write)
  }
}

class MerkleWrites implements KeptWrites {
  private sortedKeys: StateKey[] | undefined

  constructor(
    readonly root: Hash,
    readonly trie: TrieVersion,
    readonly values: Writes,
    readonly extraBytes: number,
    readonly write: KeptWrites['write'],
  ) {}

  /** Only scans need them. */
  get keys(): StateKey[] {
    this.sortedKeys ??= [...this.values.keys()].sort()
    return this.sortedKeys
  }
}

function rootOf({ draft }: TrieUpdate): Hash {
  return draft.top === undefined ? ZERO_HASH : hashOf(draft.top.digest)
}
