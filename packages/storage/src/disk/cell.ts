/**
 * What LevelDB holds under a key: a small value, or a pointer into the value log. LevelDB does not check its
 * own checksums on reads, so a value carries a CRC-32 of its key and itself. The last byte tells the two apart.
 * Both writers reuse their memory, which LevelDB copies at once.
 */
import { crc32 } from 'node:zlib'
import type { Pointer } from './value-log.js'

const VALUE_MARK = 0x56
const POINTER_MARK = 0x50
const TRAILER_BYTES = 5
const POINTER_BYTES = 13

const scratch = Buffer.allocUnsafeSlow(2048)
const scratchViews: Buffer[] = []

function cellOf(length: number): Buffer {
  if (length > scratch.length) return Buffer.allocUnsafe(length)
  scratchViews[length] ??= scratch.subarray(0, length)
  return scratchViews[length]
}

function checksum(key: string, value: Uint8Array): number {
  // zlib starts afresh when it is given no memory, as it may be for an empty array.
  return value.length === 0 ? crc32(key) : crc32(value, crc32(key))
}

function wordAt(cell: Uint8Array, offset: number): number {
  let word = 0
  for (let at = offset + 3; at >= offset; at--) word = word * 256 + (cell[at] as number)
  return word
}

export function valueCell(key: string, value: Uint8Array): Buffer {
  const cell = cellOf(value.length + TRAILER_BYTES)
  cell.set(value)
  cell[cell.writeUInt32LE(checksum(key, value), value.length)] = VALUE_MARK
  return cell
}

export function pointerCell({ segment, offset, length }: Pointer): Buffer {
  const cell = cellOf(POINTER_BYTES)
  cell.writeUInt32LE(segment, 0)
  cell.writeUInt32LE(offset, 4)
  cell[cell.writeUInt32LE(length, 8)] = POINTER_MARK
  return cell
}

export function pointerIn(cell: Uint8Array): Pointer | undefined {
  if (cell.length !== POINTER_BYTES || cell[POINTER_BYTES - 1] !== POINTER_MARK) return undefined
  return { segment: wordAt(cell, 0), offset: wordAt(cell, 4), length: wordAt(cell, 8) }
}

/** Undefined if the cell is damaged. */
export function valueIn(key: string, cell: Uint8Array): Uint8Array | undefined {
  const length = cell.length - TRAILER_BYTES
  if (length < 0 || cell[cell.length - 1] !== VALUE_MARK) return undefined
  const value = new Uint8Array(cell.buffer, cell.byteOffset, length)
  return wordAt(cell, length) === checksum(key, value) ? value : undefined
}
