/** Reading a key range through changes that lie on top of it. */
import { countBelow } from '@flexbft/app'

/** From `from` up to but not including `to`. */
export interface KeyRange {
  readonly from: string
  readonly to: string
}

export type Entry = [key: string, value: Uint8Array]

/** Changes by key, where null deletes, with the keys in order. */
export interface SortedChanges {
  readonly keys: readonly string[]
  readonly values: ReadonlyMap<string, Uint8Array | null>
}

/** Keys hold characters up to U+00FF, so this one sorts after every continuation of a prefix. */
export function prefixRange(prefix: string): KeyRange {
  return { from: prefix, to: `${prefix}\u0100` }
}

/** The least key above `key`. */
export function keyAfter(key: string): string {
  return `${key}\0`
}

/**
 * Up to `limit` entries of `range`. `changes` are newest first. `below` gives fewer entries than it is
 * asked for only when it has no more.
 */
export function readThrough(
  changes: readonly SortedChanges[],
  below: (range: KeyRange, limit: number) => Entry[],
  range: KeyRange,
  limit: number,
): Entry[] {
  const found: Entry[] = []
  let from = range.from

  while (found.length < limit && from < range.to) {
    const wanted = limit - found.length
    const page = below({ from, to: range.to }, wanted)
    const last = page.length < wanted ? undefined : page.at(-1)
    let to = last === undefined ? range.to : keyAfter(last[0])

    // Each source gives at most `wanted` keys, so the merge is complete only up to the earliest cut.
    const merged = new Map<string, Uint8Array | null>(page)
    for (const { keys, values } of changes.toReversed()) {
      const start = countBelow(keys, from)
      const cut = keys[start + wanted]
      if (cut !== undefined && cut < to) to = cut
      for (const key of keys.slice(start, start + wanted)) merged.set(key, values.get(key) ?? null)
    }

    for (const key of [...merged.keys()].sort()) {
      if (key >= to || found.length === limit) break
      const value = merged.get(key)
      if (value) found.push([key, value])
    }
    from = to
  }
  return found
}
