import type { Entry, KeyRange } from '../key-range.js'

/** Null deletes. */
export type Batch = ReadonlyMap<string, Uint8Array | null>

/**
 * An ordered key-value database. Keys hold characters up to U+00FF. Every failure is a `StorageError`.
 * The store starts no write before the previous one has ended, and changes no value that it passed or got.
 */
export interface Disk {
  get(key: string): Uint8Array | undefined
  /** Up to `limit` entries in key order. */
  range(range: KeyRange, limit: number): Entry[]
  /** After this, `get` and `range` may be interrupted at any point and leave the disk sound. */
  prepareRanges?(): void
  /** As `range`, for callers that can wait and write nothing meanwhile. */
  read(range: KeyRange, limit: number): Promise<Entry[]>
  /** Atomic. A crash loses only a suffix of the batches that follow the last synced one. */
  write(batch: Batch, sync: boolean): Promise<void>
  /**
   * Says that about so many bytes were deleted and, if so, that nothing is left in a range. The disk gives
   * the space back in its own time.
   */
  reclaim(bytes: number, emptied?: KeyRange): void
  /** Deletes everything, atomically and durably. */
  wipe(): Promise<void>
  close(): Promise<void>
}

export interface Disks {
  /** Blocks, votes, the signing record and meta values. */
  readonly chain: Disk
  /** What can be derived from the blocks. */
  readonly state: Disk
}

export type DiskName = keyof Disks

let last = { value: 0, key: '0'.repeat(12) }

/** Twelve hex digits, so that keys sort by number. A block's thousands of records all ask for the same one. */
export function numberKey(value: number): string {
  if (value !== last.value) last = { value, key: value.toString(16).padStart(12, '0') }
  return last.key
}
