/**
 * The Merkle state commitment: a trie of sixteen branches over the SHA-256 of each key, one hex digit a level.
 * A subtree with one entry is that entry's leaf, and the empty state is `ZERO_HASH`, so the root depends on
 * the contents alone. Sixteen branches keep an update to about five hashes at a million keys.
 */
import { type Hash, HashTag, sha256, taggedHash, ZERO_HASH } from '../encoding/hash.js'

export interface StateProof {
  /** From the root down. `branches` has bit `d` set when digit `d` has a child; the key's own child is left out. */
  readonly nodes: readonly { readonly branches: number; readonly siblings: readonly Hash[] }[]
  /** For an absent key whose path ends at another key's leaf: that leaf. */
  readonly otherLeaf: { readonly keyHash: Hash; readonly valueHash: Hash } | null
}

export function stateLeaf(keyHash: Hash, valueHash: Hash): Hash {
  return taggedHash(HashTag.stateLeaf, keyHash, valueHash)
}

/** `children` are those that exist, in the order of their digits. */
export function stateNode(branches: number, children: readonly Hash[]): Hash {
  return taggedHash(HashTag.stateNode, Uint8Array.of(branches >> 8, branches & 0xff), ...children)
}

/** Whether the state with this root holds `value` under `key`, or, for `undefined`, holds nothing there. */
export function provesState(
  root: Hash,
  key: Uint8Array,
  value: Uint8Array | undefined,
  proof: StateProof,
): boolean {
  const keyHash = sha256(key)
  const { nodes, otherLeaf } = proof
  if (nodes.length > keyHash.length) return false

  let below = value === undefined ? undefined : stateLeaf(keyHash, sha256(value))
  if (otherLeaf !== null) {
    if (below !== undefined || otherLeaf.keyHash === keyHash) return false
    below = stateLeaf(otherLeaf.keyHash, otherLeaf.valueHash)
  }

  for (const [depth, { branches, siblings }] of [...nodes.entries()].reverse()) {
    const bit = 1 << Number.parseInt(keyHash.charAt(depth), 16)
    if (branches > 0xffff || ((branches & bit) !== 0) !== (below !== undefined)) return false

    const children = [...siblings]
    if (below !== undefined) children.splice(countBranches(branches & (bit - 1)), 0, below)
    if (children.length !== countBranches(branches)) return false
    below = stateNode(branches, children)
  }
  return (below ?? ZERO_HASH) === root
}

export function countBranches(branches: number): number {
  let count = 0
  for (let rest = branches; rest !== 0; rest &= rest - 1) count++
  return count
}
