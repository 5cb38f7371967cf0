import type { StateKey, Writes } from '@flexbft/app'
import { type Digest, digestOf, keyDigest, leafDigest } from './digest.js'

interface Hashed {
  readonly key: StateKey
  readonly keyHash: Digest
  /** The start of `keyHash`, which is quicker to compare. */
  readonly order: number
}

export type Change =
  | (Hashed & { readonly value: Uint8Array; readonly leaf: Digest })
  | (Hashed & { readonly value: null; readonly leaf: null })

/** The writes with their hashes, in the trie's order. */
export function changesOf(writes: Writes): Change[] {
  const changes: Change[] = []
  for (const [key, value] of writes) {
    const keyHash = keyDigest(key)
    const order = (keyHash.charCodeAt(0) << 16) | (keyHash.charCodeAt(1) << 8) | keyHash.charCodeAt(2)
    changes.push(
      value === null
        ? { key, keyHash, order, value, leaf: null }
        : { key, keyHash, order, value, leaf: leafDigest(keyHash, digestOf(value)) },
    )
  }
  return changes.sort((a, b) => a.order - b.order || (a.keyHash < b.keyHash ? -1 : 1))
}
