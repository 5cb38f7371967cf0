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

/** Files that are only ever appended to. Every failure is a `StorageError`. */
export interface Files {
  /** It may name other files too. */
  list(): string[]
  /** Returns how many bytes there were: 0 in a missing file. It may be interrupted at any point. */
  read(name: string, offset: number, into: Uint8Array, length: number): number
  /** `offset` is the file's size, and 0 creates it. The bytes are durable when it resolves; a crash may leave any. */
  append(name: string, offset: number, pieces: readonly Uint8Array[]): Promise<void>
  /** A crash may bring the file back. */
  remove(name: string): Promise<void>
  /** For messages. */
  pathOf(name: string): string
}

/** A database with files beside it, which `wipe` deletes too. */
export interface StateDisk extends Disk {
  readonly files: Files
}

export interface Disks {
  /** Blocks, votes, the signing record and meta values. */
  readonly chain: Disk
  /** What can be derived from the blocks. */
  readonly state: StateDisk
}

export type DiskName = keyof Disks

let last = { value: 0, key: '0'.repeat(12) }

/** Twelve hex digits, so that keys sort by number. A block's thousands of records all ask for the same one. */
export function numberKey(value: number): string {
  if (value !== last.value) last = { value, key: value.toString(16).padStart(12, '0') }
  return last.key
}
