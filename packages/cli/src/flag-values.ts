/** Parsers for the values of flags. A value that makes no sense is a misuse, which exits with 2. */
import { InvalidArgumentError } from 'commander'

export function wholeNumber(min: number, max: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const value = /^\d+$/.test(text.trim()) ? Number(text) : Number.NaN
    if (value >= min && value <= max) return value
    const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`
    throw new InvalidArgumentError(`Expected a whole number ${range}.`)
  }
}

export function commaList<T>(parseItem: (text: string) => T): (text: string) => T[] {
  return (text) => text.split(',').map((item) => parseItem(item.trim()))
}

/** For a flag that may be given many times. */
export function repeated(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, text]
}
