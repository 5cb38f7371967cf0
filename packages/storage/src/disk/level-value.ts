/**
 * What LevelDB holds under a key: a small value, or a pointer into the value log. LevelDB does not check its
 * own checksums on reads, so a value carries a CRC-32 of its key and itself. The last byte tells the two apart.
 * Both writers reuse their memory, which LevelDB copies at once.
 */

import { crc32 } from 'node:zlib'
import { required } from '@flexbft/core'
import type { Pointer } from './value-log.js'

const INLINE_TAG = 0x56
const POINTER_TAG = 0x50
const TRAILER_BYTES = 5
const POINTER_BYTES = 13

const scratch = Buffer.allocUnsafeSlow(2048)
const scratchViews: Buffer[] = []

function bufferOf(length: number): Buffer {
  if (length > scratch.length) return Buffer.allocUnsafe(length)
  scratchViews[length] ??= scratch.subarray(0, length)
  return scratchViews[length]
}

function checksum(key: string, value: Uint8Array): number {
  // zlib starts afresh when it is given no memory, as it may be for an empty array.
  return value.length === 0 ? crc32(key) : crc32(value, crc32(key))
}

function wordAt(stored: Uint8Array, offset: number): number {
  let word = 0
  for (let at = offset + 3; at >= offset; at--) word = word * 256 + required(stored[at], 'a byte of the word')
  return word
}

export function encodeInline(key: string, value: Uint8Array): Buffer {
  const stored = bufferOf(value.length + TRAILER_BYTES)
  stored.set(value)
  stored[stored.writeUInt32LE(checksum(key, value), value.length)] = INLINE_TAG
  return stored
}

export function encodePointer({ segment, offset, length }: Pointer): Buffer {
  const stored = bufferOf(POINTER_BYTES)
  stored.writeUInt32LE(segment, 0)
  stored.writeUInt32LE(offset, 4)
  stored[stored.writeUInt32LE(length, 8)] = POINTER_TAG
  return stored
}

export function decodePointer(stored: Uint8Array): Pointer | undefined {
  if (stored.length !== POINTER_BYTES || stored[POINTER_BYTES - 1] !== POINTER_TAG) return undefined
  return { segment: wordAt(stored, 0), offset: wordAt(stored, 4), length: wordAt(stored, 8) }
}

/** Undefined if it is damaged. */
export function decodeInline(key: string, stored: Uint8Array): Uint8Array | undefined {
  const length = stored.length - TRAILER_BYTES
  if (length < 0 || stored[stored.length - 1] !== INLINE_TAG) return undefined
  const value = new Uint8Array(stored.buffer, stored.byteOffset, length)
  return wordAt(stored, length) === checksum(key, value) ? value : undefined
}
