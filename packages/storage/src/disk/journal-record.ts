/**
 * One batch in the journal. Integers are little-endian.
 *
 *     CRC-32 of the rest (4) | generation (8) | length of the record (4) | synced before (6) | is synced (1) | changes
 *
 * A change is the key's length (4), the value's length or -1 for a deletion (4), the key and the value.
 */
import { crc32 } from 'node:zlib'
import type { Batch } from './disk.js'

export const GENERATION_BYTES = 8
export const GENERATION_AT = 4
const LENGTH_AT = 12
const SYNCED_BEFORE_AT = 16
const IS_SYNCED_AT = 22
const HEADER_BYTES = 23
const CHANGE_HEADER_BYTES = 8
const DELETED = -1

export interface RecordHeader {
  /** The same in every record since the journal last began again. */
  readonly generation: Uint8Array
  /** How many synced batches were durable when this one was written. */
  readonly syncedBefore: number
  readonly isSynced: boolean
}

export interface JournalRecord extends RecordHeader {
  readonly bytes: Buffer
}

export function recordLength(batch: Batch): number {
  let length = HEADER_BYTES
  for (const [key, value] of batch) length += CHANGE_HEADER_BYTES + key.length + (value?.length ?? 0)
  return length
}

export function encodeRecord(header: RecordHeader, batch: Batch): JournalRecord {
  const bytes = Buffer.allocUnsafe(recordLength(batch))
  bytes.set(header.generation, GENERATION_AT)
  bytes.writeUInt32LE(bytes.length, LENGTH_AT)
  bytes.writeUIntLE(header.syncedBefore, SYNCED_BEFORE_AT, IS_SYNCED_AT - SYNCED_BEFORE_AT)
  bytes.writeUInt8(Number(header.isSynced), IS_SYNCED_AT)

  let at = HEADER_BYTES
  for (const [key, value] of batch) {
    at = bytes.writeUInt32LE(key.length, at)
    at = bytes.writeInt32LE(value?.length ?? DELETED, at)
    at += bytes.write(key, at, 'latin1')
    if (value === null) continue
    bytes.set(value, at)
    at += value.length
  }
  bytes.writeUInt32LE(crc32(bytes.subarray(GENERATION_AT)))
  return { ...header, bytes }
}

/** Undefined unless a whole record begins at `offset`. */
export function recordAt(journal: Buffer, offset: number): JournalRecord | undefined {
  if (offset + HEADER_BYTES > journal.length) return undefined
  const length = journal.readUInt32LE(offset + LENGTH_AT)
  if (length < HEADER_BYTES || offset + length > journal.length) return undefined

  const bytes = journal.subarray(offset, offset + length)
  if (crc32(bytes.subarray(GENERATION_AT)) !== bytes.readUInt32LE()) return undefined
  return {
    generation: bytes.subarray(GENERATION_AT, GENERATION_AT + GENERATION_BYTES),
    syncedBefore: bytes.readUIntLE(SYNCED_BEFORE_AT, IS_SYNCED_AT - SYNCED_BEFORE_AT),
    isSynced: bytes.readUInt8(IS_SYNCED_AT) === 1,
    bytes,
  }
}

/** The values share the record's memory. */
export function applyRecord({ bytes }: JournalRecord, changes: Map<string, Uint8Array | null>): void {
  for (let at = HEADER_BYTES; at < bytes.length; ) {
    const valueAt = at + CHANGE_HEADER_BYTES + bytes.readUInt32LE(at)
    const length = bytes.readInt32LE(at + 4)
    const value = length === DELETED ? null : new Uint8Array(bytes.buffer, bytes.byteOffset + valueAt, length)
    changes.set(bytes.toString('latin1', at + CHANGE_HEADER_BYTES, valueAt), value)
    at = valueAt + (value?.length ?? 0)
  }
}
