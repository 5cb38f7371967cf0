/**
 * A running hash needs no trie, so its values are kept by key in the state database.
 *
 *     j<height>  the block's undo record, if it wrote anything: what to undo, and what it made obsolete
 */
import type { StateKey, Writes } from '@flexbft/app'
import { type Codec, encode, type Height, required } from '@flexbft/core'
import type { BufferedDisk } from '../../disk/buffered-disk.js'
import { numberKey } from '../../disk/disk.js'
import { jsonCodec } from '../../disk/json-codec.js'
import type { Entry, KeyRange, SortedChanges } from '../../key-range.js'
import type { StoreOptions } from '../../options.js'
import { EMPTY_TRIE, type TrieVersion } from '../trie/version.js'
import type { Commitment, KeptWrites, ReadPoint, Staged, StateLayout } from './layout.js'
import { runningHash } from './running-hash.js'
import { VersionedValues } from './versioned-values.js'

/** Stored as JSON, so the names of its fields are part of the data format. */
interface UndoRecord {
  readonly keys: readonly StateKey[]
  /** Positions in `keys`; for a key that had a version, with that version's height. */
  readonly deleted: number[]
  readonly replaced: [position: number, height: Height][]
}

export const undoRecordCodec = jsonCodec<UndoRecord>()
export const undoRecordKey = (height: Height): string => `j${numberKey(height)}`

/** Two zero bytes, as in data format 1, whose running-hash state therefore needs no migration. */
const noTrieCodec: Codec<TrieVersion> = {
  write: (writer) => writer.raw(Uint8Array.of(0, 0)),
  read(reader) {
    reader.raw(2)
    return EMPTY_TRIE
  },
}

export class RunningHashLayout implements StateLayout {
  readonly trieCodec = noTrieCodec
  readonly unwrittenBytes = 0
  private readonly values: VersionedValues

  constructor(
    private readonly disk: BufferedDisk,
    options: StoreOptions,
  ) {
    this.values = new VersionedValues(disk, options.valueCacheBytes)
  }

  stage(parent: Commitment, values: Writes): Staged {
    const keys = [...values.keys()].sort()
    const root = runningHash(parent.root, keys, values)
    const write: KeptWrites['write'] = (height, hasParent) => this.write({ keys, values }, height, hasParent)
    const keep = (): KeptWrites => ({ root, trie: EMPTY_TRIE, keys, values, extraBytes: 0, write })
    return { layout: this, parent, values, root, keep }
  }

  get(key: StateKey, { height }: ReadPoint): Uint8Array | undefined {
    return this.values.get(key, height)
  }

  range(range: KeyRange, limit: number, { height }: ReadPoint): Entry[] {
    return this.values.range(range, limit, height)
  }

  undo(height: Height, historyBytes: number, floor: Height): number {
    for (const key of this.takeUndoRecord(height).keys) this.values.undo(key, floor)
    return historyBytes
  }

  forgetParent(height: Height, historyBytes: number): number {
    const { keys, replaced, deleted } = this.takeUndoRecord(height)
    const keyAt = (position: number): StateKey => required(keys[position], 'a key of the undo record')
    for (const [position, writtenAt] of replaced) this.values.forgetReplaced(keyAt(position), writtenAt)
    for (const position of deleted) this.values.forgetDeleted(keyAt(position), height)
    return historyBytes
  }

  /** All that it keeps is in the database. */
  async release(): Promise<void> {}

  verify(): number {
    return 0
  }

  private write({ keys, values }: SortedChanges, height: Height, hasParent: boolean): number {
    const undoRecord: UndoRecord = { keys, deleted: [], replaced: [] }
    let historyBytes = 0
    keys.forEach((key, position) => {
      const value = values.get(key) ?? null
      if (value === null && !hasParent) return
      if (value === null) undoRecord.deleted.push(position)
      const old = this.values.put(key, value, height)
      if (old !== undefined) undoRecord.replaced.push([position, old.height])
      historyBytes += old?.bytes ?? 0
    })
    if (!hasParent || keys.length === 0) return 0

    const record = encode(undoRecordCodec, undoRecord)
    this.disk.put(undoRecordKey(height), record)
    return historyBytes + record.length
  }

  private takeUndoRecord(height: Height): UndoRecord {
    const undoRecord = this.disk.loadRequired(undoRecordKey(height), undoRecordCodec)
    this.disk.delete(undoRecordKey(height))
    return undoRecord
  }
}
