import { type LogRecord, recordAt, recordLength, type ValueLog } from './value-log.js'

const SAMPLES = 64
/** For each byte deleted, this many are looked through for garbage. */
const SEARCH_FACTOR = 4
/** The oldest segment is usually about to die whole, so moving much out of it would be wasted. */
const OLDEST_LIVE_SHARE_MAX = 0.1
const LIVE_SHARE_MAX = 0.5
const STEP_RECORDS_MIN = 1024

export interface CleanerHost {
  /** Whether the database points at this record. */
  isLive(key: string, segment: number, offset: number): boolean
  damaged(segment: number): Error
}

/** Frees the value log: it finds a segment that is mostly garbage, moves the rest out and deletes it. */
export class ValueLogCleaner {
  private searchBytes = 0
  private lastSearched = -1
  private searching: Promise<void> | undefined
  private failure: unknown
  private victim: { readonly segment: number; readonly bytes: Buffer; offset: number } | undefined

  constructor(
    private readonly log: ValueLog,
    private readonly host: CleanerHost,
  ) {}

  onDeleted(bytes: number): void {
    this.searchBytes += SEARCH_FACTOR * bytes
  }

  get hasWork(): boolean {
    return this.victim !== undefined || this.searchBytes >= this.log.segmentBytes
  }

  /** Whether the last `step` has left nothing live in its segment. That write must be synced. */
  get hasEmptied(): boolean {
    return this.victim !== undefined && this.victim.offset === this.victim.bytes.length
  }

  /** Records to write again with a batch of this size. No other write may be under way. */
  step(batchSize: number): LogRecord[] {
    if (this.failure !== undefined) throw this.failure
    const { victim } = this
    const live: LogRecord[] = []
    if (victim === undefined) return live

    const { segment, bytes } = victim
    for (let left = STEP_RECORDS_MIN + 2 * batchSize; left > 0 && victim.offset < bytes.length; left--) {
      const record = recordAt(bytes, victim.offset)
      if (record === undefined) throw this.host.damaged(segment)
      if (this.host.isLive(record.key, segment, victim.offset)) live.push(record)
      victim.offset += recordLength(bytes, victim.offset)
    }
    return live
  }

  /** To be called when a write has ended. */
  async afterWrite(): Promise<void> {
    if (this.victim !== undefined && this.hasEmptied) {
      await this.log.remove(this.victim.segment)
      this.victim = undefined
    }
    if (this.victim !== undefined || this.searchBytes < this.log.segmentBytes) return

    this.searching ??= this.search()
      .catch((error) => {
        this.failure = error
      })
      .finally(() => {
        this.searching = undefined
      })
  }

  async stop(): Promise<void> {
    await this.searching
  }

  private async search(): Promise<void> {
    const segments = await this.log.fullSegments()
    const [oldest] = segments
    const next = segments.find((segment) => segment > this.lastSearched) ?? oldest
    this.searchBytes = Math.min(this.searchBytes, 2 * segments.length * this.log.segmentBytes)
    if (oldest === undefined || next === undefined) return
    if (next !== oldest && (await this.consider(oldest, OLDEST_LIVE_SHARE_MAX))) return

    this.lastSearched = next
    await this.consider(next, LIVE_SHARE_MAX)
  }

  private async consider(segment: number, liveShareMax: number): Promise<boolean> {
    const bytes = await this.log.readSegment(segment)
    const samplesBelow = (offset: number): number => Math.floor((offset * SAMPLES) / bytes.length)

    let live = 0
    for (let offset = 0, end = 0; offset < bytes.length; offset = end) {
      end = offset + recordLength(bytes, offset)
      const samples = samplesBelow(end) - samplesBelow(offset)
      if (samples === 0) continue
      const record = recordAt(bytes, offset)
      if (record === undefined) throw this.host.damaged(segment)
      if (this.host.isLive(record.key, segment, offset)) live += samples
    }

    const isVictim = live <= liveShareMax * SAMPLES
    if (isVictim) this.victim = { segment, bytes, offset: 0 }
    else this.searchBytes -= this.log.segmentBytes
    return isVictim
  }
}
