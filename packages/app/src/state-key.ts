import type { Bytes } from './app.js'
import { ownBytes } from './run/own-bytes.js'
import type { StateKey } from './state-store.js'

const NOT_ASCII = /[\u0080-\uffff]/
const SHORT_BYTES = 128

/** Always a copy: a key that was sliced from a payload's text would keep all of that alive in the store's caches. */
export function toStateKey(key: Bytes): StateKey {
  if (typeof key === 'string' && !NOT_ASCII.test(key)) return ` ${key}`.slice(1)
  return latin1(key instanceof Uint8Array ? key : ownBytes(key, 'a key'))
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
    if ((sortedKeys[middle] as StateKey) < key) low = middle + 1
    else high = middle
  }
  return low
}
