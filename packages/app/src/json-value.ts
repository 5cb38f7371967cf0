/** Turns what an app returns into JSON, the same way at every node. */
import { type Json, toHex } from '@flexbft/core'
import { APP_LIMITS } from './limits.js'

/**
 * As `JSON.stringify` reads a value, except that a bigint becomes a decimal string, bytes become hex, and
 * whatever would be lost without a word is an error. The result shares nothing with the value.
 *
 * `charsMax` is held against a lower bound of the text's length, to stop the work on a huge value early.
 */
export function toJson(value: unknown, what: string, charsMax: number): Json {
  let chars = 0

  function spend(count: number): void {
    chars += count
    if (chars > charsMax) throw new RangeError(`${what} is longer than the limit of ${charsMax}`)
  }

  function convert(item: unknown, depth: number): Json {
    spend(1)
    if (item === undefined || item === null) return null
    if (typeof item === 'boolean') return item
    if (typeof item === 'string' || typeof item === 'bigint') {
      const text = String(item)
      spend(text.length)
      return text
    }
    // Adding zero turns -0 into 0.
    if (typeof item === 'number' && Number.isFinite(item)) return item + 0
    if (typeof item === 'object') return convertObject(item, depth + 1)
    throw notJson(typeof item === 'number' ? String(item) : `a ${typeof item}`)
  }

  function convertObject(item: object, depth: number): Json {
    if (depth > APP_LIMITS.jsonDepthMax) {
      throw new RangeError(`${what} refers to itself or is nested more than ${APP_LIMITS.jsonDepthMax} deep`)
    }
    if (item instanceof Uint8Array) {
      spend(item.length * 2)
      return toHex(item)
    }
    if (Array.isArray(item)) return Array.from(item, (member) => convert(member, depth))
    if ('toJSON' in item && typeof item.toJSON === 'function') return convert(item.toJSON(), depth)

    const kind = Object.prototype.toString.call(item).slice('[object '.length, -1)
    if (item instanceof Promise) item.catch(() => {})
    if (kind !== 'Object') throw notJson(`a value of type ${kind}`)

    const members: [string, Json][] = []
    for (const [key, member] of Object.entries(item)) {
      if (member === undefined) continue
      spend(key.length)
      members.push([key, convert(member, depth)])
    }
    return Object.fromEntries(members)
  }

  function notJson(found: string): TypeError {
    return new TypeError(`${what} holds ${found}, which JSON cannot express`)
  }

  return convert(value, 0)
}
