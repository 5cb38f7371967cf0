/**
 * The keys of a Merkle state in their own order, for scans. The trie has them in the order of their hashes.
 *
 *     k<key>     a key that some retained height has
 *     x<key>     the last height above the floor that deleted it
 *     j<height>  the keys that a block created and deleted, if there are any
 *
 * So overwriting a value costs nothing here, and a new key costs one record and no read.
 */
import type { StateKey } from '@flexbft/app'
import { codec as c, encode, type Height } from '@flexbft/core'
import type { BufferedDisk } from '../../disk/buffered-disk.js'
import { numberKey } from '../../disk/disk.js'
import { jsonCodec } from '../../disk/json-codec.js'
import type { KeyRange } from '../../key-range.js'

/** Stored as JSON, so the names of its fields are part of the data format. */
interface NameChanges {
  readonly created: readonly StateKey[]
  /** Each with the height that deleted it before, or 0. */
  readonly deleted: readonly [key: StateKey, before: Height][]
}

const NAME_PREFIX = 'k'
const NOTHING = new Uint8Array()
const changesCodec = jsonCodec<NameChanges>()
const deletionKey = (key: StateKey): string => `x${key}`
const changesKey = (height: Height): string => `j${numberKey(height)}`

/** The state's key that a key of the database names, if it names one. */
export function nameIn(diskKey: string): StateKey | undefined {
  return diskKey.startsWith(NAME_PREFIX) ? diskKey.slice(NAME_PREFIX.length) : undefined
}

export class KeyNames {
  constructor(private readonly disk: BufferedDisk) {}

  range({ from, to }: KeyRange, limit: number): StateKey[] {
    const found = this.disk.range({ from: NAME_PREFIX + from, to: NAME_PREFIX + to }, limit)
    return found.map(([diskKey]) => diskKey.slice(NAME_PREFIX.length))
  }

  /** For the first version, which cannot be undone. LevelDB takes keys faster in order. */
  add(keys: readonly StateKey[]): void {
    for (const key of keys.toSorted()) this.disk.put(NAME_PREFIX + key, NOTHING)
  }

  /** Returns the bytes that it takes to be able to undo this. */
  append(height: Height, created: readonly StateKey[], deletedKeys: readonly StateKey[]): number {
    if (created.length + deletedKeys.length === 0) return 0
    this.add(created)
    const deleted = deletedKeys.map((key): [StateKey, Height] => [key, this.deletedAt(key) ?? 0])
    for (const key of deletedKeys) this.disk.put(deletionKey(key), encode(c.uint, height))

    const record = encode(changesCodec, { created, deleted })
    this.disk.put(changesKey(height), record)
    return record.length
  }

  /** Takes back the tip. This and `forget` return about how many bytes they freed. */
  undo(height: Height, floor: Height): number {
    const changes = this.take(height)
    for (const key of changes.created)
      if (this.deletedAt(key) === undefined) this.disk.delete(NAME_PREFIX + key)
    for (const [key, before] of changes.deleted)
      this.disk.put(deletionKey(key), before > floor ? encode(c.uint, before) : null)
    return bytesOf(changes)
  }

  /** Drops the keys that were last there just below `floor`. */
  forget(floor: Height, isAtTip: (key: StateKey) => boolean): number {
    const changes = this.take(floor)
    for (const [key] of changes.deleted) {
      if (this.deletedAt(key) !== floor) continue
      this.disk.delete(deletionKey(key))
      if (!isAtTip(key)) this.disk.delete(NAME_PREFIX + key)
    }
    return bytesOf(changes)
  }

  private deletedAt(key: StateKey): Height | undefined {
    return this.disk.load(deletionKey(key), c.uint)
  }

  private take(height: Height): NameChanges {
    const changes = this.disk.load(changesKey(height), changesCodec)
    if (changes !== undefined) this.disk.delete(changesKey(height))
    return changes ?? { created: [], deleted: [] }
  }
}

function bytesOf({ created, deleted }: NameChanges): number {
  let bytes = 0
  for (const key of created) bytes += key.length + 3
  for (const [key] of deleted) bytes += key.length + 8
  return bytes
}
