import { existsSync } from 'node:fs'
import { rename, rm } from 'node:fs/promises'
import { dirname } from 'node:path'
import { crc32 } from 'node:zlib'
import { ClassicLevel } from 'classic-level'
import type { Entry, KeyRange } from '../ordered.js'
import { corruption, showKey } from './corruption.js'
import type { Batch, Disk, DiskName } from './disk.js'
import { diskFailure, inUse } from './failure.js'
import { syncDirectory } from './files.js'
import { findDamagedLog, LogFollower } from './level-log.js'
import { LevelScanner } from './level-scanner.js'

const MIB = 1024 * 1024
const CHECKSUM_BYTES = 4

/** Open tables are mapped into memory, so their count times their size bounds what reading adds to it. */
const TUNING = {
  chain: { writeBufferSize: 8 * MIB, maxFileSize: MIB, maxOpenFiles: 74, blockSize: 16_384 },
  state: { writeBufferSize: 8 * MIB, maxFileSize: 2 * MIB, maxOpenFiles: 74, multithreading: true },
} as const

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

type Level = ClassicLevel<string, Buffer>

const scratch = Buffer.allocUnsafeSlow(2048)
const scratchViews: Buffer[] = []

function checksum(key: string, value: Uint8Array): number {
  // zlib starts afresh when it is given no memory, as it may be for an empty array.
  return value.length === 0 ? crc32(key) : crc32(value, crc32(key))
}

/** LevelDB does not check its checksums on reads, so each value ends in a CRC-32 of its key and itself. */
function seal(key: string, value: Uint8Array): Buffer {
  const length = value.length + CHECKSUM_BYTES
  if (length <= scratch.length) scratchViews[length] ??= scratch.subarray(0, length)
  const sealed = scratchViews[length] ?? Buffer.allocUnsafe(length)
  sealed.set(value)
  sealed.writeUInt32LE(checksum(key, value), value.length)
  return sealed
}

export class LevelDisk implements Disk {
  private db!: Level
  private batch!: NativeBatch
  private scanner: LevelScanner | undefined
  private readonly logs: LogFollower
  /** Bytes deleted since each range was last compacted, by the start of the range. */
  private readonly deletedBytes = new Map<string, number>()
  private compaction: Promise<void> = Promise.resolve()
  private readonly compacting = new Set<string>()

  private constructor(
    private readonly name: DiskName,
    private readonly location: string,
    private readonly reclaimBytes: number,
  ) {
    this.logs = new LogFollower(location)
  }

  static async open(name: DiskName, location: string, reclaimBytes: number): Promise<LevelDisk> {
    const disk = new LevelDisk(name, location, reclaimBytes)
    await disk.open()
    return disk
  }

  /** Deletes a database that is not open. A crash leaves all of it or none. */
  static async destroy(location: string): Promise<void> {
    await rm(`${location}.old`, { recursive: true, force: true })
    if (!existsSync(location)) return
    await rename(location, `${location}.old`)
    await syncDirectory(dirname(location))
    await rm(`${location}.old`, { recursive: true })
  }

  get(key: string): Uint8Array | undefined {
    let sealed: Buffer | undefined
    try {
      sealed =
        key.length <= STRING_KEY_LENGTH_MAX
          ? this.db.getSync(key)
          : this.db.getSync<Buffer, Buffer>(Buffer.from(key), { keyEncoding: 'buffer' })
    } catch (error) {
      throw this.failure('read', error)
    }
    return sealed === undefined ? undefined : this.unseal(key, sealed)
  }

  range(range: KeyRange, limit: number): Entry[] {
    try {
      if (this.db.status !== 'open') throw new Error('the database is closed')
      this.scanner ??= new LevelScanner(this.location)
      return this.scanner.range(range, limit).map(([key, sealed]) => [key, this.unseal(key, sealed)])
    } catch (error) {
      throw this.failure('read', error)
    }
  }

  async read({ from, to }: KeyRange, limit: number): Promise<Entry[]> {
    try {
      const entries = await this.db.iterator({ gte: from, lt: to, limit }).all()
      return entries.map(([key, sealed]) => [key, this.unseal(key, sealed)])
    } catch (error) {
      throw this.failure('read', error)
    }
  }

  async write(batch: Batch, sync: boolean): Promise<void> {
    try {
      if (this.db.status !== 'open') throw new Error('the database is closed')
      this.batch._clear()
      // An empty batch would not be written, and so would sync nothing.
      if (batch.size === 0) this.batch._del('\0')
      for (const [key, value] of batch) {
        if (value === null) this.batch._del(key)
        else this.batch._put(key, seal(key, value))
      }
      await this.batch._write({ sync })
      await this.logs.follow()
    } catch (error) {
      throw this.failure('write', error)
    }
  }

  reclaim(range: KeyRange, bytes: number): void {
    const deleted = (this.deletedBytes.get(range.from) ?? 0) + bytes
    this.deletedBytes.set(range.from, deleted)
    if (deleted === 0 || deleted < this.reclaimBytes || this.compacting.has(range.from)) return

    this.compacting.add(range.from)
    this.compaction = this.compaction
      .then(async () => {
        // Compacting rewrites what is live in the range, so it waits until a good part is not.
        if ((await this.db.approximateSize(range.from, range.to)) > 3 * deleted) return
        this.deletedBytes.set(range.from, (this.deletedBytes.get(range.from) ?? 0) - deleted)
        await this.db.compactRange(range.from, range.to)
      })
      // LevelDB remembers a failed compaction and fails the next write with it.
      .catch(() => {})
      .then(() => void this.compacting.delete(range.from))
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
      await this.logs.close()
      await this.db.close()
    } catch (error) {
      throw this.failure('close', error)
    }
  }

  private async open(): Promise<void> {
    try {
      const damaged = existsSync(this.location) ? await findDamagedLog(this.location) : undefined
      if (damaged !== undefined) throw corruption(this.name, `${this.location}/${damaged} is damaged`)

      this.db = new ClassicLevel(this.location, {
        ...TUNING[this.name],
        valueEncoding: 'buffer',
        compression: false,
        cacheSize: MIB,
      })
      await this.db.open()
      this.db.getSync('\0'.repeat(2 * STRING_KEY_LENGTH_MAX))
      this.batch = this.db.batch() as unknown as NativeBatch
      await this.logs.follow()
    } catch (error) {
      await this.db?.close()
      const isLocked = (error as { cause?: { code?: string } }).cause?.code === 'LEVEL_LOCKED'
      throw isLocked ? inUse(dirname(this.location)) : this.failure('open', error)
    }
  }

  private unseal(key: string, sealed: Uint8Array): Uint8Array {
    const length = sealed.length - CHECKSUM_BYTES
    if (length >= 0) {
      const value = new Uint8Array(sealed.buffer, sealed.byteOffset, length)
      let stored = 0
      for (let at = sealed.length - 1; at >= length; at--) stored = stored * 256 + (sealed[at] as number)
      if (stored === checksum(key, value)) return value
    }
    throw corruption(this.name, `the record ${showKey(key)} in ${this.location} fails its checksum`)
  }

  private failure(verb: string, error: unknown): Error {
    return diskFailure(this.name, `${verb} ${this.location}`, error)
  }
}
