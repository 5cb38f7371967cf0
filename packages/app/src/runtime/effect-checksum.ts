/**
 * A transaction's effect checksum, which is part of the block format. When two nodes execute a block differently,
 * it shows at which transaction. It finds honest mistakes and resists no attack.
 *
 * `mix(h, x)` is `rotl32((h xor x) * 0x9e3779b1 mod 2^32, 13)`. To absorb a sequence, mix in its length and then
 * its items. The items of a key are its bytes, and those of an outcome its UTF-16 code units. The items of a
 * value are its whole little-endian 32-bit words and then each byte left over; its length is still in bytes.
 *
 * The checksum is the sum mod 2^32, stored big-endian, of:
 * - from `h = 1`, the outcome absorbed;
 * - for each key last set by the transaction, from `h = 2`, the key and then the value absorbed;
 * - for each key last deleted by it, from `h = 3`, the key absorbed.
 *
 * Being a sum over net effects, it stays the same when a new version of an app reorders its writes.
 */
import type { OutcomeText } from '@flexbft/core'
import type { StateKey } from './state-view.js'

export const EFFECT_CHECKSUM_BYTES = 4

export function outcomeChecksum(outcome: OutcomeText): number {
  return absorbText(1, outcome)
}

export function writeChecksum(key: StateKey, value: Uint8Array | null): number {
  return value === null ? absorbText(3, key) : absorbBytes(absorbText(2, key), value)
}

export function encodeChecksums(checksums: readonly number[]): Uint8Array {
  const view = new DataView(new ArrayBuffer(checksums.length * EFFECT_CHECKSUM_BYTES))
  checksums.forEach((checksum, index) => {
    view.setInt32(index * EFFECT_CHECKSUM_BYTES, checksum)
  })
  return new Uint8Array(view.buffer)
}

/** The index of the first of `checksums` that is not as `encoded` has it, or -1. */
export function firstDifferingChecksum(checksums: readonly number[], encoded: Uint8Array): number {
  const view = new DataView(encoded.buffer, encoded.byteOffset, encoded.length)
  return checksums.findIndex((checksum, index) => checksum !== view.getInt32(index * EFFECT_CHECKSUM_BYTES))
}

function mix(hash: number, item: number): number {
  const product = Math.imul(hash ^ item, 0x9e3779b1)
  return (product << 13) | (product >>> 19)
}

function absorbText(seed: number, text: string): number {
  let hash = mix(seed, text.length)
  for (let index = 0; index < text.length; index++) hash = mix(hash, text.charCodeAt(index))
  return hash
}

function absorbBytes(seed: number, bytes: Uint8Array): number {
  const { length } = bytes
  let hash = mix(seed, length)
  let index = 0
  for (; index + 4 <= length; index += 4) {
    const low = byteAt(bytes, index) | (byteAt(bytes, index + 1) << 8)
    const high = byteAt(bytes, index + 2) | (byteAt(bytes, index + 3) << 8)
    hash = mix(hash, low | (high << 16))
  }
  for (; index < length; index++) hash = mix(hash, byteAt(bytes, index))
  return hash
}

/** Callers stay within the array. An assertion for each byte would make the checksum take half as long again. */
function byteAt(bytes: Uint8Array, index: number): number {
  return bytes[index] ?? 0
}
