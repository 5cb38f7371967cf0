import { required } from '@flexbft/core'
import type { Bytes } from '../app.js'
import { privateCopy } from './private-copy.js'
import type { StateKey } from './state-view.js'

const SHORT_BYTES = 128
const scratch = Buffer.allocUnsafeSlow(3 * SHORT_BYTES)

/**
 * Always a copy, in one piece. A key that was sliced from a payload's text would keep all of that alive in the store's
 * caches, and a slice is slow to hash and to compare.
 */
export function toStateKey(key: Bytes): StateKey {
  if (typeof key === 'string' && key.length <= SHORT_BYTES && key.isWellFormed())
    return scratch.toString('latin1', 0, scratch.write(key))
  return latin1(key instanceof Uint8Array ? key : privateCopy(key, 'a key'))
}

/** One character for each byte. For a few bytes of ASCII it is much faster than a decoder. */
export function latin1(bytes: Uint8Array): string {
  if (bytes.length <= SHORT_BYTES) return Reflect.apply(String.fromCharCode, undefined, bytes)
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1')
}

export function fromStateKey(key: StateKey): Uint8Array {
  const bytes = new Uint8Array(key.length)
  for (let index = 0; index < key.length; index++) bytes[index] = key.charCodeAt(index)
  return bytes
}

/** Where `key` is in `sortedKeys`, or would be. */
export function countBelow(sortedKeys: readonly StateKey[], key: StateKey): number {
  let low = 0
  let high = sortedKeys.length
  while (low < high) {
    const middle = (low + high) >>> 1
    if (required(sortedKeys[middle], 'the middle key') < key) low = middle + 1
    else high = middle
  }
  return low
}
