/**
 * Every key's value at each retained height of the settled branch.
 *
 *     s<key>          the newest version
 *     u<height><key>  the version written at that height, once a later one has replaced it
 *
 * A version points back at its predecessor, so a new key costs one record. A deletion is a version too, until
 * no retained height can see the key.
 */
import { latin1, type StateKey } from '@flexbft/app'
import { type Height, required } from '@flexbft/core'
import type { LRUCache } from 'lru-cache'
import { byteCache } from '../../byte-cache.js'
import type { BufferedDisk } from '../../disk/buffered-disk.js'
import { numberKey } from '../../disk/disk.js'
import { type Entry, type KeyRange, keyAfter } from '../../key-range.js'

export const NEWEST_PREFIX = 's'
const NO_VERSION = -1

/** A version also points at the last one before its own stride, which shortens the walk for a busy key. */
const STRIDE_BLOCKS = 256
const SCAN_PAGE_MIN = 16
const CACHED_BYTES_MAX = 512

// A record is its height, its two pointers plus one, a flag that is 0 for a deletion, and the value.
const HEIGHT_AT = 0
const PREVIOUS_AT = 6
const SKIP_AT = 12
const FLAG_AT = 18
const VALUE_AT = 19

const replacedKey = (height: Height, key: StateKey): string => `u${numberKey(height)}${key}`

function numberAt(record: Uint8Array, offset: number): number {
  let value = 0
  for (let at = offset + 5; at >= offset; at--)
    value = value * 256 + required(record[at], 'a byte of the number')
  return value
}

/** A plain `Uint8Array`, whatever the disk gave: an app must not be able to tell where a value came from. */
function valueIn(record: Uint8Array): Uint8Array | undefined {
  if (record[FLAG_AT] === 0) return undefined
  return new Uint8Array(record.buffer, record.byteOffset + VALUE_AT, record.length - VALUE_AT)
}

export class VersionedValues {
  /** The newest records of keys that were read, as text: a cached buffer would keep alive the pool it came from. */
  private lru: LRUCache<StateKey, string> | undefined

  constructor(
    private readonly disk: BufferedDisk,
    private readonly cacheBytes: number,
  ) {}

  get(key: StateKey, height: Height): Uint8Array | undefined {
    const cached = this.cached(key)
    const newest = cached ?? this.disk.get(NEWEST_PREFIX + key)
    if (newest === undefined) return undefined
    if (cached === undefined) this.remember(key, newest)
    return this.walkBack(key, newest, height)
  }

  range({ from, to }: KeyRange, limit: number, height: Height): Entry[] {
    const found: Entry[] = []
    let start = NEWEST_PREFIX + from
    for (let count = limit; ; count = Math.max(SCAN_PAGE_MIN, Math.min(2 * count, 1024))) {
      const page = this.disk.range({ from: start, to: NEWEST_PREFIX + to }, count)
      for (const [diskKey, newest] of page) {
        const key = diskKey.slice(NEWEST_PREFIX.length)
        const value = this.walkBack(key, newest, height)
        if (value !== undefined && found.push([key, value]) === limit) return found
        start = keyAfter(diskKey)
      }
      if (page.length < count) return found
    }
  }

  /** The value at a height, given the key's newest record. */
  walkBack(key: StateKey, newest: Uint8Array, height: Height): Uint8Array | undefined {
    let record = newest
    while (numberAt(record, HEIGHT_AT) > height) {
      const skip = numberAt(record, SKIP_AT) - 1
      const next = skip > height ? skip : numberAt(record, PREVIOUS_AT) - 1
      if (next === NO_VERSION) return undefined
      record = this.disk.require(replacedKey(next, key))
    }
    return valueIn(record)
  }

  /** What a retained block above the floor wrote to one of its keys. Unlike `get`, it never walks. */
  writtenAt(key: StateKey, height: Height): Uint8Array | undefined {
    return valueIn(this.disk.get(replacedKey(height, key)) ?? this.disk.require(NEWEST_PREFIX + key))
  }

  /** Returns the height and size of the version that this one replaces. */
  put(
    key: StateKey,
    value: Uint8Array | null,
    height: Height,
  ): { height: Height; bytes: number } | undefined {
    const diskKey = NEWEST_PREFIX + key
    const cached = this.cached(key)
    const old = cached ?? this.disk.get(diskKey)
    const previous = old === undefined ? NO_VERSION : numberAt(old, HEIGHT_AT)
    const sameStride = Math.floor(previous / STRIDE_BLOCKS) === Math.floor(height / STRIDE_BLOCKS)

    const record = Buffer.allocUnsafe(VALUE_AT + (value?.length ?? 0))
    record.writeUIntLE(height, HEIGHT_AT, 6)
    record.writeUIntLE(previous + 1, PREVIOUS_AT, 6)
    record.writeUIntLE(old !== undefined && sameStride ? numberAt(old, SKIP_AT) : previous + 1, SKIP_AT, 6)
    record[FLAG_AT] = value === null ? 0 : 1
    if (value !== null) record.set(value, VALUE_AT)
    this.disk.put(diskKey, record)
    if (cached !== undefined) this.remember(key, record)

    if (old === undefined) return undefined
    this.disk.put(replacedKey(previous, key), old)
    return { height: previous, bytes: key.length + old.length }
  }

  /** Takes back a key's newest version. `floor` is the oldest retained height. */
  undo(key: StateKey, floor: Height): void {
    const diskKey = NEWEST_PREFIX + key
    this.lru?.delete(key)
    const previous = numberAt(this.disk.require(diskKey), PREVIOUS_AT) - 1
    if (previous === NO_VERSION) {
      this.disk.delete(diskKey)
      return
    }
    const old = this.disk.require(replacedKey(previous, key))
    this.disk.put(diskKey, previous <= floor && old[FLAG_AT] === 0 ? null : old)
    this.forgetReplaced(key, previous)
  }

  forgetReplaced(key: StateKey, height: Height): void {
    this.disk.delete(replacedKey(height, key))
  }

  /** Forgets a key that was deleted at `height`, unless it has been written since. */
  forgetDeleted(key: StateKey, height: Height): void {
    const newest = this.disk.get(NEWEST_PREFIX + key)
    if (newest === undefined || numberAt(newest, HEIGHT_AT) !== height) return
    this.disk.delete(NEWEST_PREFIX + key)
    this.lru?.delete(key)
  }

  private cached(key: StateKey): Uint8Array | undefined {
    const cache = this.takeCache()
    const text = cache.get(key)
    this.lru = cache
    return text === undefined ? undefined : Buffer.from(text, 'latin1')
  }

  private remember(key: StateKey, record: Uint8Array): void {
    const cache = this.takeCache()
    if (record.length <= CACHED_BYTES_MAX) cache.set(key, latin1(record))
    else cache.delete(key)
    this.lru = cache
  }

  /** The caller puts it back. A read that is interrupted meanwhile may have left it half updated, and so loses it. */
  private takeCache(): LRUCache<StateKey, string> {
    const cache =
      this.lru ??
      byteCache(this.cacheBytes, (record: string, key: StateKey) => 96 + key.length + record.length)
    this.lru = undefined
    return cache
  }
}
