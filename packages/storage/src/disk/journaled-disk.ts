import { randomBytes } from 'node:crypto'
import { codec, decode, encode } from '@flexbft/core'
import type { Entry, KeyRange } from '../key-range.js'
import { AcknowledgedCount } from './acknowledged.js'
import type { Batch, Disk } from './disk.js'
import { JOURNAL_BYTES, Journal } from './journal.js'
import { applyRecord, encodeRecord, GENERATION_BYTES, recordLength } from './journal-record.js'
import type { LevelDisk } from './level-disk.js'

const COUNT_KEY = 'c/synced'
/** Absent after a clean close. */
const GENERATION_KEY = 'c/journal'
/** A larger batch goes straight to the database, since writing it twice would cost more than the journal saves. */
const RECORD_BYTES_MAX = 32 * 1024

type Change = readonly [key: string, value: Uint8Array | null]

export interface JournalPaths {
  readonly journal: string
  readonly acknowledged: string
}

/**
 * Makes small synced batches quick. They go to the journal and stay in memory, until a *checkpoint* moves them all to
 * the database in one synced batch. That batch names a new generation, which voids the journal's records and so frees
 * its space. A generation is random, so that no transaction left in the file can pose as a record of a later one.
 */
export class JournaledDisk implements Disk {
  /** What the journal holds and the database does not. */
  private changes = new Map<string, Uint8Array | null>()
  /** Undefined until this run's first checkpoint: a crash may have left stray records of the generation before. */
  private generation: Uint8Array | undefined
  /** What `reclaim` was told of deletions that the database has yet to see. */
  private deleted: { readonly bytes: number; readonly emptied: KeyRange | undefined } | undefined
  private hasFailed = false

  private constructor(
    private readonly database: LevelDisk,
    private readonly journal: Journal,
    private readonly acknowledged: AcknowledgedCount,
    private syncedCount: number,
  ) {}

  /** Throws if a synced batch has been lost. The caller then closes the database. */
  static async open(database: LevelDisk, paths: JournalPaths): Promise<JournaledDisk> {
    const stored = database.get(COUNT_KEY)
    const start = {
      generation: database.get(GENERATION_KEY),
      syncedCount: stored === undefined ? 0 : decode(codec.uint, stored),
    }
    const { journal, records, syncedCount } = await Journal.open(paths.journal, start)
    let acknowledged: AcknowledgedCount | undefined
    try {
      acknowledged = await AcknowledgedCount.open(paths.acknowledged, syncedCount, start.syncedCount)
      const disk = new JournaledDisk(database, journal, acknowledged, syncedCount)
      for (const record of records) applyRecord(record, disk.changes)
      // After a kill they may be only in the system's cache, and the caller takes all that it reads for durable.
      if (records.length > 0) await disk.checkpoint(new Map(), undefined)
      return disk
    } catch (error) {
      await Promise.allSettled([journal.close(), acknowledged?.close()])
      throw error
    }
  }

  get(key: string): Uint8Array | undefined {
    const value = this.changes.get(key)
    return value === undefined ? this.database.get(key) : (value ?? undefined)
  }

  range(range: KeyRange, limit: number): Entry[] {
    const changes = this.changesIn(range)
    return merge(this.database.range(range, limit + deletionsIn(changes)), changes, limit)
  }

  prepareRanges(): void {
    this.database.prepareRanges()
  }

  async read(range: KeyRange, limit: number): Promise<Entry[]> {
    const changes = this.changesIn(range)
    return merge(await this.database.read(range, limit + deletionsIn(changes)), changes, limit)
  }

  async write(batch: Batch, sync: boolean): Promise<void> {
    try {
      const { generation, journal } = this
      if (generation === undefined || this.needsCheckpoint(batch)) {
        await journal.create()
        await this.checkpoint(batch, randomBytes(GENERATION_BYTES))
        return
      }
      const record = encodeRecord({ generation, syncedBefore: this.syncedCount, isSynced: sync }, batch)
      await journal.append(record)
      applyRecord(record, this.changes)
      if (sync) this.acknowledged.set(++this.syncedCount)
    } catch (error) {
      this.hasFailed = true
      throw error
    }
  }

  reclaim(bytes: number, emptied?: KeyRange): void {
    this.deleted = { bytes: bytes + (this.deleted?.bytes ?? 0), emptied: emptied ?? this.deleted?.emptied }
  }

  wipe(): Promise<void> {
    return Promise.reject(new Error('the database that holds the signing record is never wiped'))
  }

  async close(): Promise<void> {
    try {
      if (this.generation !== undefined && !this.hasFailed) await this.checkpoint(new Map(), undefined)
    } finally {
      await Promise.allSettled([this.journal.close(), this.acknowledged.close()])
      await this.database.close()
    }
  }

  /** The database gives space back only as it is written to, so it gets the batches while it has much of that to do. */
  private needsCheckpoint(batch: Batch): boolean {
    return (
      recordLength(batch) > Math.min(RECORD_BYTES_MAX, this.journal.roomBytes) ||
      (this.deleted?.bytes ?? 0) > JOURNAL_BYTES ||
      this.database.isCleaning
    )
  }

  /** `next` is the generation of the records to come, if any may. */
  private async checkpoint(batch: Batch, next: Uint8Array | undefined): Promise<void> {
    const { deleted } = this
    this.deleted = undefined
    const all = new Map(this.changes)
    for (const [key, value] of batch) all.set(key, value)
    all.set(COUNT_KEY, encode(codec.uint, this.syncedCount + 1)).set(GENERATION_KEY, next ?? null)

    await this.database.write(all, true)
    this.changes = new Map()
    this.generation = next
    this.journal.restart()
    this.acknowledged.set(++this.syncedCount)
    if (deleted !== undefined) this.database.reclaim(deleted.bytes, deleted.emptied)
  }

  private changesIn({ from, to }: KeyRange): Change[] {
    return [...this.changes].filter(([key]) => key >= from && key < to)
  }
}

function deletionsIn(changes: readonly Change[]): number {
  return changes.filter(([, value]) => value === null).length
}

/** `stored` is all of the range, or has `limit` entries that no change deletes. */
function merge(stored: readonly Entry[], changes: readonly Change[], limit: number): Entry[] {
  return [...new Map([...stored, ...changes])]
    .filter((entry): entry is Entry => entry[1] !== null)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .slice(0, limit)
}
