import { LRUCache } from 'lru-cache'

/** An LRU cache within a size in bytes, which may be 0. `sizeOf` gives a whole number above 1. */
export function byteCache<K extends string | number, V extends string | object>(
  bytesMax: number,
  sizeOf: (value: V, key: K) => number,
): LRUCache<K, V> {
  // The library takes only a positive whole number.
  const maxSize = Math.min(Math.max(1, Math.floor(bytesMax)), Number.MAX_SAFE_INTEGER)
  return new LRUCache<K, V>({ maxSize, sizeCalculation: sizeOf })
}
