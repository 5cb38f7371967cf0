/** Text, JSON and exact integers, in payloads and in state. */
import type { Json } from '@flexbft/core'
import type { Bytes, ReadonlyState, State } from './app.js'
import { jsonText } from './json-text.js'
import { APP_LIMITS } from './limits.js'
import { badInput } from './runtime/refusal.js'

const utf8Encoder = new TextEncoder()
const utf8Decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

/** Throws unless the bytes are UTF-8. */
export function decodeText(bytes: Uint8Array): string {
  try {
    return utf8Decoder.decode(bytes)
  } catch {
    throw badInput('expected UTF-8 text')
  }
}

/** Throws unless the bytes are JSON. `T` is the caller's claim: check a payload's fields before using them. */
export function decodeJson<T = Json>(bytes: Uint8Array): T {
  const text = decodeText(bytes)
  try {
    return JSON.parse(text)
  } catch {
    // The engine's own message differs between versions of Node, and an app might store it.
    throw badInput('expected JSON')
  }
}

/** Keys are sorted, so equal values have equal bytes. A bigint becomes a decimal string and bytes become hex. */
export function encodeJson(value: unknown): Uint8Array {
  return utf8Encoder.encode(jsonText(value, 'the value', APP_LIMITS.valueBytesMax))
}

export function getText(state: ReadonlyState, key: Bytes): string | undefined {
  const bytes = state.get(key)
  return bytes === undefined ? undefined : decodeText(bytes)
}

export function getJson<T = Json>(state: ReadonlyState, key: Bytes): T | undefined {
  const bytes = state.get(key)
  return bytes === undefined ? undefined : decodeJson<T>(bytes)
}

export function setJson(state: State, key: Bytes, value: unknown): void {
  state.set(key, jsonText(value, 'the value', APP_LIMITS.valueBytesMax))
}

/** Reads a bigint, a safe integer or up to 1,000 decimal digits. It never rounds, and never guesses as `BigInt('')` does. */
export function toInteger(value: unknown): bigint {
  if (typeof value === 'bigint') return value
  if (typeof value === 'number' && Number.isSafeInteger(value)) return BigInt(value)
  if (typeof value === 'string' && /^-?\d{1,1000}$/.test(value)) return BigInt(value)
  throw badInput('expected a whole number; write one of 2^53 or more as a string of digits')
}

/** An absent key reads as zero. */
export function getInteger(state: ReadonlyState, key: Bytes): bigint {
  return toInteger(getText(state, key) ?? 0n)
}

/** Stores decimal digits. */
export function setInteger(state: State, key: Bytes, value: bigint | number): void {
  // Through text, so that nothing is stored which `getInteger` would refuse.
  state.set(key, String(toInteger(String(toInteger(value)))))
}
