import { writeSync } from 'node:fs'
import { type FileHandle, open, readFile } from 'node:fs/promises'
import { crc32 } from 'node:zlib'
import { corruption } from './corruption.js'
import { diskFailure } from './failure.js'
import { isMissing, writeAtomically } from './files.js'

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
 * Notices when the chain database has lost synced batches. Damage to the end of the journal, or of LevelDB's log, looks
 * like a write that a crash cut short, and an older signing record would let a validator contradict itself. So synced
 * batches are counted where they are written and, once each is durable, in this file. The file is never ahead of the
 * truth, so it needs no sync of its own.
 */
export class AcknowledgedCount {
  private constructor(
    private readonly path: string,
    private readonly file: FileHandle,
  ) {}

  /** Throws if the file shows more synced batches than were found. `durable` of those are known to be on the disk. */
  static async open(path: string, found: number, durable: number): Promise<AcknowledgedCount> {
    const acknowledged = await readCount(path)
    if (found < acknowledged) {
      throw corruption(
        'chain',
        `it holds ${found} synced writes, but ${path} shows that ${acknowledged} were made`,
      )
    }
    if (acknowledged === 0) await writeAtomically(path, encodeCount(durable))
    return new AcknowledgedCount(path, await open(path, 'r+'))
  }

  set(count: number): void {
    try {
      writeSync(this.file.fd, encodeCount(count), 0, undefined, 0)
    } catch (error) {
      throw diskFailure('chain', `write ${this.path}`, error)
    }
  }

  close(): Promise<void> {
    return this.file.close()
  }
}
