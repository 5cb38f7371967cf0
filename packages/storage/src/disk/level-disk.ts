import { existsSync, statSync } from 'node:fs'
import { rename, rm } from 'node:fs/promises'
import { dirname } from 'node:path'
import { codec, decode, encode } from '@flexbft/core'
import { ClassicLevel } from 'classic-level'
import type { Entry, KeyRange } from '../key-range.js'
import { corruption, showKey } from './corruption.js'
import type { Batch, DiskName, StateDisk } from './disk.js'
import { diskFailure, inUse, isLocked } from './failure.js'
import { syncDirectory } from './files.js'
import { FOLDER_FILES_MAX, FolderFiles } from './folder-files.js'
import { copyDatabase, detachValues } from './level-copy.js'
import { LevelScanner } from './level-scanner.js'
import { decodeInline, decodePointer, encodeInline, encodePointer } from './level-value.js'
import { findDamagedWal, WalSyncer } from './level-wal.js'
import { type LogEnd, ValueLog } from './value-log.js'
import { ValueLogCleaner } from './value-log-cleaner.js'

const MIB = 1024 * 1024

/** Values of this size and more go to the value log. That costs the chain a second sync, so it is for large blocks. */
const LOGGED_BYTES_MIN = { chain: 32 * 1024, state: 96 } as const
/** The value log's files that stay open. Opening one costs little beside reading a large block from it. */
const READERS_MAX = { chain: 30, state: 96 } as const
const SEGMENT_BYTES_MIN = 16 * 1024
const SEGMENT_BYTES_MAX = 16 * MIB

const LOG_END_KEY = 'c/values'
const logEndCodec = codec.struct<LogEnd>({ segment: codec.uint, offset: codec.uint })

/**
 * Open tables are mapped into memory, so their count times their size bounds what reading adds to it. Both are the
 * least that LevelDB takes: state tables of 2 MiB save a few µs a write at millions of keys, and cost some 30 MB.
 */
const TUNING = {
  chain: { writeBufferSize: 2 * MIB, maxFileSize: MIB, maxOpenFiles: 74, blockSize: 16_384 },
  state: { writeBufferSize: 8 * MIB, maxFileSize: MIB, maxOpenFiles: 74, multithreading: true },
} as const

/** For each database: the log that is being synced, the segment being written, and a scanner's thread or the journal. */
const OTHER_FILES_MAX = 10
/** The most files that both databases have open at one time. */
export const STORE_FILES_MAX =
  TUNING.chain.maxOpenFiles +
  TUNING.state.maxOpenFiles +
  READERS_MAX.chain +
  READERS_MAX.state +
  2 * OTHER_FILES_MAX +
  FOLDER_FILES_MAX

/**
 * `getSync` copies a string key into a buffer that it reuses, and does not notice when a last character of
 * two bytes fails to fit. So that buffer is made large at once, and longer keys go as bytes.
 */
const STRING_KEY_LENGTH_MAX = 2048

/**
 * What a chained batch offers to its subclasses. The public methods cost as much again as the write, and
 * make a native batch each time that only a full garbage collection frees; this one is used over and over.
 */
interface NativeBatch {
  _put(key: string, value: Uint8Array): void
  _del(key: string): void
  _clear(): void
  _write(options: { sync: boolean }): Promise<void>
}

function nativeBatch(batch: object): NativeBatch {
  const isNative = (value: object): value is NativeBatch =>
    ['_put', '_del', '_clear', '_write'].every((method) => typeof Reflect.get(value, method) === 'function')
  if (isNative(batch)) return batch
  throw new TypeError("this version of classic-level's chained batch lacks a method that the store calls")
}

type Level = ClassicLevel<string, Buffer>

/** classic-level, with checksums, a log for large values and synchronous ranges. */
export class LevelDisk implements StateDisk {
  readonly files: FolderFiles
  private db!: Level
  private batch!: NativeBatch
  private scanner: LevelScanner | undefined
  private readonly wal: WalSyncer
  private values!: ValueLog
  private cleaner!: ValueLogCleaner
  /** Since the last compaction began. */
  private deletedBytes = 0
  private compaction: Promise<void> | undefined

  private constructor(
    private readonly name: DiskName,
    private readonly location: string,
    private readonly reclaimBytes: number,
  ) {
    this.files = new FolderFiles(location)
    this.wal = new WalSyncer(location)
  }

  static async open(name: DiskName, location: string, reclaimBytes: number): Promise<LevelDisk> {
    const disk = new LevelDisk(name, location, reclaimBytes)
    await disk.open()
    return disk
  }

  /** Makes a copy of `source` at `location` and opens that. The source must not change while the copy is open. */
  static async openCopy(
    name: DiskName,
    source: string,
    location: string,
    reclaimBytes: number,
  ): Promise<LevelDisk> {
    await copyDatabase(source, location)
    const disk = await LevelDisk.open(name, location, reclaimBytes)
    await detachValues(source, location, disk.values.end.segment).catch(async (error: unknown) => {
      await disk.close()
      throw error
    })
    return disk
  }

  /** Deletes a database that is not open. A crash leaves all of it or none. */
  private static async destroy(location: string): Promise<void> {
    await rm(`${location}.old`, { recursive: true, force: true })
    if (!existsSync(location)) return
    await rename(location, `${location}.old`)
    await syncDirectory(dirname(location))
    await rm(`${location}.old`, { recursive: true })
  }

  /** Whether further writes would give space in the value log back. */
  get isCleaning(): boolean {
    return this.cleaner.hasWork
  }

  get(key: string): Uint8Array | undefined {
    try {
      const stored = this.storedAt(key)
      return stored === undefined ? undefined : this.resolve(key, stored)
    } catch (error) {
      throw this.failure('read', error)
    }
  }

  range(range: KeyRange, limit: number): Entry[] {
    try {
      if (this.db.status !== 'open') throw new Error('the database is closed')
      this.scanner ??= new LevelScanner(this.location)
      return this.scanner.range(range, limit).map(([key, stored]) => [key, this.resolve(key, stored)])
    } catch (error) {
      throw this.failure('read', error)
    }
  }

  prepareRanges(): void {
    try {
      if (this.db.status === 'open') this.scanner ??= new LevelScanner(this.location)
    } catch (error) {
      throw this.failure('read', error)
    }
  }

  async read({ from, to }: KeyRange, limit: number): Promise<Entry[]> {
    try {
      const entries = await this.db.iterator({ gte: from, lt: to, limit }).all()
      return entries.map(([key, stored]) => [key, this.resolve(key, stored)])
    } catch (error) {
      throw this.failure('read', error)
    }
  }

  async write(batch: Batch, sync: boolean): Promise<void> {
    try {
      if (this.db.status !== 'open') throw new Error('the database is closed')
      this.batch._clear()
      // What the cleaner moves comes first, so that the batch's own changes to those keys win.
      for (const { key, value } of this.cleaner.step(batch.size)) this.put(key, value)
      const mustSync = sync || this.cleaner.hasEmptied
      // An empty batch would not be written, and so would sync nothing.
      if (batch.size === 0) this.batch._del(`${LOG_END_KEY}/none`)
      for (const [key, value] of batch) {
        if (value === null) this.batch._del(key)
        else this.put(key, value)
      }

      if (this.values.hasBuffered) {
        await this.values.commit()
        this.put(LOG_END_KEY, encode(logEndCodec, this.values.end))
      }
      await this.wal.beforeWrite(mustSync)
      await this.batch._write({ sync: mustSync })
      await this.wal.trackCurrent()
      if (mustSync) await this.wal.flushDrive()
      await this.cleaner.afterWrite()
    } catch (error) {
      throw this.failure('write', error)
    }
  }

  reclaim(bytes: number, emptied?: KeyRange): void {
    this.cleaner.onDeleted(bytes)
    this.deletedBytes += bytes
    if (emptied === undefined || this.deletedBytes < this.reclaimBytes || this.compaction !== undefined)
      return

    this.deletedBytes = 0
    this.compaction = this.db
      .compactRange(emptied.from, emptied.to)
      // LevelDB remembers a failed compaction and fails the next write with it.
      .catch(() => {})
      .then(() => {
        this.compaction = undefined
      })
  }

  async wipe(): Promise<void> {
    try {
      if ((await this.db.keys({ limit: 1 }).all()).length === 0) return
      await this.close()
      await LevelDisk.destroy(this.location)
    } catch (error) {
      throw this.failure('clear', error)
    }
    await this.open()
  }

  async close(): Promise<void> {
    try {
      await this.compaction
      await this.scanner?.close()
      this.scanner = undefined
      await this.cleaner.stop()
      await this.values.close()
      this.files.close()
      await this.wal.close()
      await this.db.close()
    } catch (error) {
      throw this.failure('close', error)
    }
  }

  private async open(): Promise<void> {
    try {
      const damaged = existsSync(this.location) ? await findDamagedWal(this.location) : undefined
      if (damaged !== undefined) throw corruption(this.name, `${this.location}/${damaged} is damaged`)

      this.db = new ClassicLevel(this.location, {
        ...TUNING[this.name],
        valueEncoding: 'buffer',
        compression: false,
        cacheSize: MIB,
      })
      await this.db.open()
      this.db.getSync('\0'.repeat(2 * STRING_KEY_LENGTH_MAX))
      this.batch = nativeBatch(this.db.batch())
      this.openValues()
      await this.wal.trackCurrent()
    } catch (error) {
      await this.db?.close()
      throw isLocked(error) ? inUse(dirname(this.location)) : this.failure('open', error)
    }
  }

  private openValues(): void {
    const stored = this.get(LOG_END_KEY)
    const end = stored === undefined ? { segment: 0, offset: 0 } : decode(logEndCodec, stored)
    const segmentBytes = Math.min(SEGMENT_BYTES_MAX, Math.max(SEGMENT_BYTES_MIN, this.reclaimBytes / 4))
    const values = new ValueLog(this.location, segmentBytes, READERS_MAX[this.name], end)
    const damaged = (segment: number): Error => corruption(this.name, `${values.pathOf(segment)} is damaged`)
    if ((statSync(values.pathOf(end.segment), { throwIfNoEntry: false })?.size ?? 0) < end.offset) {
      throw damaged(end.segment)
    }

    this.values = values
    this.cleaner = new ValueLogCleaner(values, {
      damaged,
      isLive: (key, segment, offset) => {
        const stored = this.storedAt(key)
        const pointer = stored && decodePointer(stored)
        return pointer?.segment === segment && pointer.offset === offset
      },
    })
  }

  private put(key: string, value: Uint8Array): void {
    const isLarge = value.length >= LOGGED_BYTES_MIN[this.name]
    this.batch._put(key, isLarge ? encodePointer(this.values.append(key, value)) : encodeInline(key, value))
  }

  private storedAt(key: string): Buffer | undefined {
    return key.length <= STRING_KEY_LENGTH_MAX
      ? this.db.getSync(key)
      : this.db.getSync<Buffer, Buffer>(Buffer.from(key), { keyEncoding: 'buffer' })
  }

  private resolve(key: string, stored: Uint8Array): Uint8Array {
    const pointer = decodePointer(stored)
    const record = pointer && this.values.read(pointer)
    const value = record?.key === key ? record.value : decodeInline(key, stored)
    if (value !== undefined) return value

    const place = pointer === undefined ? this.location : this.values.pathOf(pointer.segment)
    throw corruption(this.name, `the record ${showKey(key)} in ${place} fails its checksum`)
  }

  private failure(verb: string, error: unknown): Error {
    return diskFailure(this.name, `${verb} ${this.location}`, error)
  }
}
