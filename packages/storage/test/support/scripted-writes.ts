/** A chain whose state at every height is known. `fixtures/format-1` was written with it, so it must not change. */
import { bytes, text } from './blocks.js'

export const SCRIPTED_KEYS = Array.from({ length: 60 }, (_, index) => `key${index}`)

/** Creates, overwrites, deletes and creates again, with values that are empty, short and long. Some blocks write nothing. */
export function scriptedWrites(height) {
  if (height === 0) return new Map(SCRIPTED_KEYS.slice(0, 40).map((key) => [key, bytes(`first ${key}`)]))
  if (height % 7 === 0) return new Map()

  const writes = new Map([['busy', bytes(`${height}`)]])
  for (let index = 0; index < 6; index++) {
    const values = [null, bytes(`at ${height}`), bytes(''), bytes(`long at ${height}`.padEnd(120, '.')), null]
    writes.set(SCRIPTED_KEYS[(height * 11 + index * 13) % 60], values[(height + index) % 5])
  }
  return writes
}

/** The keys and texts after a block, in order. */
export function scriptedState(height) {
  const state = new Map()
  for (let each = 0; each <= height; each++) {
    for (const [key, value] of scriptedWrites(each))
      value === null ? state.delete(key) : state.set(key, text(value))
  }
  return [...state].sort(([a], [b]) => (a < b ? -1 : 1))
}
