import type { Bytes } from './app.js'
import type { StateKey } from './state-store.js'

const NOT_ASCII = /[\u0080-\uffff]/
const SHORT_KEY_BYTES = 128
const utf8 = new TextEncoder()

/** A copy that the app has no hold on. */
export function ownBytes(bytes: Bytes, what: string): Uint8Array {
  if (bytes instanceof Uint8Array) return new Uint8Array(bytes)
  if (typeof bytes !== 'string') throw new TypeError(`${what} must be a string or a Uint8Array`)
  // Encoding would turn different broken strings into the same bytes.
  if (!bytes.isWellFormed()) throw new TypeError(`${what} holds half of a surrogate pair`)
  return utf8.encode(bytes)
}

export function toStateKey(key: Bytes): StateKey {
  if (typeof key === 'string' && !NOT_ASCII.test(key)) return key

  const bytes = key instanceof Uint8Array ? key : ownBytes(key, 'a key')
  if (bytes.length <= SHORT_KEY_BYTES) return Reflect.apply(String.fromCharCode, undefined, bytes)
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1')
}

export function fromStateKey(key: StateKey): Uint8Array {
  const bytes = new Uint8Array(key.length)
  for (let index = 0; index < key.length; index++) bytes[index] = key.charCodeAt(index)
  return bytes
}
