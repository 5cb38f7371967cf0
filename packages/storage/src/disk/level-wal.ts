/** Makes up for three weaknesses in how LevelDB treats its write-ahead logs. */

import { fstatSync } from 'node:fs'
import { type FileHandle, open, readdir, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { required } from '@flexbft/core'
import { isMissing, syncDirectory } from './files.js'

const BLOCK_BYTES = 32 * 1024
/** A checksum of four bytes, a length of two and a type. */
const HEADER_BYTES = 7
const TYPES_THAT_BEGIN_A_BATCH = [1, 2]

async function logsIn(location: string): Promise<string[]> {
  const names = (await readdir(location)).filter((name) => /^\d+\.log$/.test(name))
  return names.sort((a, b) => Number.parseInt(a, 10) - Number.parseInt(b, 10))
}

/**
 * The name of a log with damage before its last batch, if there is one. LevelDB would skip the damage, apply
 * the batches after it and delete the log. A torn last batch is what a crash leaves, and is no fault.
 */
export async function findDamagedWal(location: string): Promise<string | undefined> {
  for (const name of await logsIn(location)) {
    try {
      if (hasHole(await readFile(join(location, name)))) return name
    } catch (error) {
      // A node that is running on this folder deletes its logs. OpenOptions will say that it is in use.
      if (!isMissing(error)) throw error
    }
  }
  return undefined
}

function hasHole(log: Buffer): boolean {
  let damaged = false
  for (let start = 0; start < log.length; start += BLOCK_BYTES) {
    const block = log.subarray(start, start + BLOCK_BYTES)
    for (let at = 0; at + HEADER_BYTES <= block.length; ) {
      const end = at + HEADER_BYTES + block.readUInt16LE(at + 4)
      const intact = end <= block.length && checksum(block, at + 6, end) === block.readUInt32LE(at)
      if (intact && damaged && TYPES_THAT_BEGIN_A_BATCH.includes(block.readUInt8(at + 6))) return true
      damaged ||= !intact
      at = end
    }
  }
  return false
}

const CRC32C = Int32Array.from({ length: 256 }, (_, byte) => {
  let value = byte
  for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? 0x82f63b78 : 0)
  return value
})

/** CRC-32C, rotated and offset as LevelDB stores it. */
function checksum(bytes: Uint8Array, start: number, end: number): number {
  let crc = -1
  for (let at = start; at < end; at++) {
    const index = (crc ^ required(bytes[at], 'a byte of the record')) & 0xff
    crc = (crc >>> 8) ^ required(CRC32C[index], 'an entry of the CRC table')
  }
  crc = ~crc
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0
}

/**
 * LevelDB leaves a full log without syncing it, so a synced batch in the next log could outlive an earlier,
 * unsynced one. This notices the change of log, and syncs the old one and the new one's name.
 */
export class WalSyncer {
  private log: FileHandle | undefined
  private size = 0
  private hasUnsynced = false

  constructor(private readonly location: string) {}

  /** To be called before each write. A synced batch may be the one that opens a new log. */
  async beforeWrite(sync: boolean): Promise<void> {
    if (sync && this.hasUnsynced) await this.log?.datasync()
    this.hasUnsynced = !sync
  }

  /** To be called after openOptions and after each write. A log that did not grow has been left. */
  async trackCurrent(): Promise<void> {
    if (this.log !== undefined) {
      const { size } = fstatSync(this.log.fd)
      const grew = size > this.size
      this.size = size
      if (grew) return
      await this.log.datasync()
      await this.close()
    }
    await syncDirectory(this.location)
    this.log = await open(join(this.location, (await logsIn(this.location)).at(-1) ?? 'log'), 'r+')
    this.size = fstatSync(this.log.fd).size
  }

  /**
   * To be called after `trackCurrent`, for a synced batch. On macOS this LevelDB syncs with `fsync`, which leaves the batch
   * in the drive's cache. Node's sync is `F_FULLFSYNC` there, which empties it.
   */
  async flushDrive(): Promise<void> {
    if (process.platform === 'darwin') await this.log?.datasync()
  }

  async close(): Promise<void> {
    await this.log?.close()
    this.log = undefined
  }
}
