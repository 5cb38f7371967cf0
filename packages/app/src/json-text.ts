/** Turns what an app returns into canonical JSON, the same way at every node. */
import { toHex } from '@flexbft/core'
import { APP_LIMITS } from './limits.js'

/** Text that JSON spells as it is. */
const PLAIN_TEXT = /^[\w ./:-]*$/

/**
 * As `JSON.stringify` reads a value, except that keys are sorted, a bigint becomes a decimal string, bytes
 * become hex, and whatever would be lost without a word is an error. `what` names the value in errors.
 */
export function jsonText(value: unknown, what: string, charsMax: number): string {
  const writer = new JsonWriter(what, charsMax)
  writer.value(value, 0)
  return writer.text
}

export function quote(text: string): string {
  return PLAIN_TEXT.test(text) ? `"${text}"` : JSON.stringify(text)
}

class JsonWriter {
  text = ''

  constructor(
    private readonly what: string,
    private readonly charsMax: number,
  ) {}

  value(item: unknown, depth: number): void {
    if (item === undefined || item === null) this.put('null')
    else if (typeof item === 'string') this.put(quote(item))
    else if (typeof item === 'bigint') this.put(`"${item}"`)
    else if (typeof item === 'boolean' || Number.isFinite(item)) this.put(String(item))
    else if (typeof item === 'object') this.object(item, depth + 1)
    else throw this.notJson(typeof item === 'number' ? String(item) : `a ${typeof item}`)
  }

  private object(item: object, depth: number): void {
    const { jsonDepthMax } = APP_LIMITS
    if (depth > jsonDepthMax) {
      throw new RangeError(`${this.what} refers to itself or is nested more than ${jsonDepthMax} deep`)
    }

    if (item instanceof Uint8Array) this.put(`"${toHex(item)}"`)
    else if (Array.isArray(item)) this.array(item, depth)
    else if ('toJSON' in item && typeof item.toJSON === 'function') this.value(item.toJSON(), depth)
    else this.record(item as Record<string, unknown>, depth)
  }

  private array(items: readonly unknown[], depth: number): void {
    this.put('[')
    for (let index = 0; index < items.length; index++) {
      if (index > 0) this.put(',')
      this.value(items[index], depth)
    }
    this.put(']')
  }

  private record(item: Record<string, unknown>, depth: number): void {
    const kind = Object.prototype.toString.call(item)
    if (item instanceof Promise) item.catch(() => {})
    if (kind !== '[object Object]') throw this.notJson(`a value of type ${kind.slice('[object '.length, -1)}`)

    let separator = ''
    this.put('{')
    for (const key of Object.keys(item).sort()) {
      const member = item[key]
      if (member === undefined) continue
      this.put(`${separator}${quote(key)}:`)
      this.value(member, depth)
      separator = ','
    }
    this.put('}')
  }

  private put(part: string): void {
    this.text += part
    if (this.text.length > this.charsMax) {
      throw new RangeError(`${this.what} is over the limit of ${this.charsMax} characters of JSON`)
    }
  }

  private notJson(found: string): TypeError {
    return new TypeError(`${this.what} holds ${found}, which JSON cannot express`)
  }
}
