import { writeSync } from 'node:fs'
import { type FileHandle, open, readFile } from 'node:fs/promises'
import { crc32 } from 'node:zlib'
import { codec, decode, encode } from '@flexbft/core'
import type { Entry, KeyRange } from '../key-range.js'
import { corruption } from './corruption.js'
import type { Batch, Disk } from './disk.js'
import { diskFailure } from './failure.js'
import { isMissing, writeAtomically } from './files.js'

const COUNT_KEY = 'c/synced'
const COUNT_BYTES = 6

function encodeCount(count: number): Buffer {
  const bytes = Buffer.alloc(COUNT_BYTES + 4)
  bytes.writeUIntLE(count, 0, COUNT_BYTES)
  bytes.writeUInt32LE(crc32(bytes.subarray(0, COUNT_BYTES)), COUNT_BYTES)
  return bytes
}

/** 0 for a file that is missing or unreadable, which shows nothing about the database. */
async function readCount(path: string): Promise<number> {
  try {
    const bytes = await readFile(path)
    const count = bytes.length < COUNT_BYTES ? 0 : bytes.readUIntLE(0, COUNT_BYTES)
    return bytes.equals(encodeCount(count)) ? count : 0
  } catch (error) {
    if (isMissing(error)) return 0
    throw error
  }
}

/**
 * Notices when the chain database has lost synced batches, as LevelDB does in silence when the end of its
 * log is damaged: an older signing record would let a validator contradict itself. Synced batches are
 * counted in the database and, once each is durable, in a file beside it. That file is never ahead of the
 * truth, so it needs no sync of its own.
 */
export class SyncCountingDisk implements Disk {
  private constructor(
    private readonly disk: Disk,
    private readonly path: string,
    private readonly file: FileHandle,
    private count: number,
  ) {}

  static async open(disk: Disk, path: string): Promise<SyncCountingDisk> {
    const stored = disk.get(COUNT_KEY)
    const count = stored === undefined ? 0 : decode(codec.uint, stored)
    const acknowledged = await readCount(path)
    if (count < acknowledged) {
      throw corruption(
        'chain',
        `it holds ${count} synced writes, but ${path} shows that ${acknowledged} were made`,
      )
    }
    if (acknowledged === 0) await writeAtomically(path, encodeCount(count))
    return new SyncCountingDisk(disk, path, await open(path, 'r+'), count)
  }

  get(key: string): Uint8Array | undefined {
    return this.disk.get(key)
  }

  range(range: KeyRange, limit: number): Entry[] {
    return this.disk.range(range, limit)
  }

  prepareRanges(): void {
    this.disk.prepareRanges?.()
  }

  read(range: KeyRange, limit: number): Promise<Entry[]> {
    return this.disk.read(range, limit)
  }

  async write(batch: Batch, sync: boolean): Promise<void> {
    if (!sync) return this.disk.write(batch, false)

    await this.disk.write(new Map(batch).set(COUNT_KEY, encode(codec.uint, ++this.count)), true)
    try {
      writeSync(this.file.fd, encodeCount(this.count), 0, undefined, 0)
    } catch (error) {
      throw diskFailure('chain', `write ${this.path}`, error)
    }
  }

  reclaim(bytes: number, emptied?: KeyRange): void {
    this.disk.reclaim(bytes, emptied)
  }

  wipe(): Promise<void> {
    return Promise.reject(new Error('the database that holds the signing record is never wiped'))
  }

  async close(): Promise<void> {
    await this.file.close()
    await this.disk.close()
  }
}
