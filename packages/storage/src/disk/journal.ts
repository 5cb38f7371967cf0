/**
 * A file of a fixed size, filled with records from the start again and again. Its space is written in advance, so a
 * sync has no metadata to commit, as it has for a file that grows. It begins with a name, a version and their CRC-32.
 */
import { writeSync } from 'node:fs'
import { type FileHandle, open, readFile } from 'node:fs/promises'
import { crc32 } from 'node:zlib'
import { required } from '@flexbft/core'
import { StorageError } from '../store.js'
import { corruption } from './corruption.js'
import { diskFailure } from './failure.js'
import { isMissing, writeAtomically } from './files.js'
import { GENERATION_AT, type JournalRecord, recordAt } from './journal-record.js'

const JOURNAL_VERSION = 1
export const JOURNAL_BYTES = 512 * 1024
/** The header has a page to itself, so that no later write can tear it. */
export const RECORDS_AT = 4096
const NAME = 'flexbft journal\n'

/** What the database says of the journal. */
export interface JournalStart {
  /** Of the records that the database lacks. Undefined if it lacks none. */
  readonly generation: Uint8Array | undefined
  /** How many synced batches the database holds. */
  readonly syncedCount: number
}

export interface OpenedJournal {
  readonly journal: Journal
  /** Those that the database lacks, in order. */
  readonly records: readonly JournalRecord[]
  /** With those records. */
  readonly syncedCount: number
}

export class Journal {
  /** There is no room before the first `restart`. */
  private offset = JOURNAL_BYTES

  private constructor(
    private readonly path: string,
    private file: FileHandle | undefined,
  ) {}

  /** It writes nothing. A file that is missing or unreadable is a fault only if the database needs it. */
  static async open(path: string, start: JournalStart): Promise<OpenedJournal> {
    const content = await readFile(path).catch((error: unknown) => {
      if (isMissing(error)) return undefined
      throw error
    })
    if (content === undefined || !hasHeader(content, path) || content.length !== JOURNAL_BYTES) {
      if (start.generation !== undefined)
        throw corruption('chain', `${path} is ${content === undefined ? 'missing' : 'damaged'}`)
      return { journal: new Journal(path, undefined), records: [], syncedCount: start.syncedCount }
    }
    const replayed = replay(content, start, path)
    return { ...replayed, journal: new Journal(path, await open(path, 'r+')) }
  }

  get roomBytes(): number {
    return JOURNAL_BYTES - this.offset
  }

  /** Makes the file, unless there is a sound one. */
  async create(): Promise<void> {
    if (this.file !== undefined) return
    try {
      await writeAtomically(this.path, Buffer.concat([encodeHeader(JOURNAL_VERSION)], JOURNAL_BYTES))
      this.file = await open(this.path, 'r+')
    } catch (error) {
      throw diskFailure('chain', `write ${this.path}`, error)
    }
  }

  /** Gives up every record. What they hold must be durable elsewhere. */
  restart(): void {
    this.offset = RECORDS_AT
  }

  async append({ bytes, isSynced }: JournalRecord): Promise<void> {
    const file = required(this.file, "the journal's file")
    try {
      for (let done = 0; done < bytes.length; ) {
        const part = [bytes, done, bytes.length - done, this.offset + done] as const
        // A vote waits for a synced record, and copying it to the system's cache takes less than a trip to a thread.
        done += isSynced ? writeSync(file.fd, ...part) : (await file.write(...part)).bytesWritten
      }
      this.offset += bytes.length
      // On macOS this is `F_FULLFSYNC`.
      if (isSynced) await file.datasync()
    } catch (error) {
      throw diskFailure('chain', `write ${this.path}`, error)
    }
  }

  async close(): Promise<void> {
    await this.file?.close()
  }
}

function encodeHeader(version: number): Buffer {
  const header = Buffer.alloc(NAME.length + 8)
  const checksumAt = header.writeUInt32LE(version, header.write(NAME))
  header.writeUInt32LE(crc32(header.subarray(0, checksumAt)), checksumAt)
  return header
}

/** Throws if it is that of a newer version. */
function hasHeader(content: Buffer, path: string): boolean {
  if (content.length < RECORDS_AT) return false
  const version = content.readUInt32LE(NAME.length)
  const header = encodeHeader(version)
  if (!header.equals(content.subarray(0, header.length))) return false
  if (version <= JOURNAL_VERSION) return true
  throw new StorageError(
    'newer-format',
    `${path} has version ${version}, but this build reads up to ${JOURNAL_VERSION}; upgrade flexbft`,
  )
}

/**
 * A crash can leave any of the pages that were written since the last sync, so the records end at the first that is not
 * whole. That is damage only if a record further on was written after a sync that is not among those found.
 */
function replay(content: Buffer, start: JournalStart, path: string): Omit<OpenedJournal, 'journal'> {
  const { generation } = start
  const records: JournalRecord[] = []
  let { syncedCount } = start
  let offset = RECORDS_AT
  let next = recordAt(content, offset)
  while (
    next !== undefined &&
    generation !== undefined &&
    Buffer.compare(next.generation, generation) === 0
  ) {
    records.push(next)
    syncedCount += Number(next.isSynced)
    offset += next.bytes.length
    next = recordAt(content, offset)
  }

  // Only at the start is a record of another generation sure to be one, and not part of some transaction.
  if (offset === RECORDS_AT && next !== undefined && next.syncedBefore > syncedCount) {
    const fault = `it holds ${syncedCount} synced writes, but ${path} shows that ${next.syncedBefore} were made`
    throw corruption('chain', fault)
  }
  if (generation !== undefined) {
    for (let at = content.indexOf(generation, offset); at >= 0; at = content.indexOf(generation, at + 1)) {
      const later = recordAt(content, at - GENERATION_AT)
      if (later !== undefined && later.syncedBefore > syncedCount)
        throw corruption('chain', `${path} is damaged`)
    }
  }
  return { records, syncedCount }
}
