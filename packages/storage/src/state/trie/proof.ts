import type { StateKey } from '@flexbft/app'
import { type StateProof, sha256 } from '@flexbft/core'
import { digitOf, hashOf, keyDigest } from './digest.js'
import { countOf, keyHashAt } from './entries.js'
import { branchesOf, type Subtree } from './subtree.js'
import type { ValueRecords } from './value-records.js'

/** Proves the key's value, or that it has none. */
export function proveKey(top: Subtree | undefined, values: ValueRecords, key: StateKey): StateProof {
  const keyHash = keyDigest(key)
  const nodes: StateProof['nodes'][number][] = []

  for (let subtree = top; subtree !== undefined; ) {
    const { entries } = subtree
    if (entries !== undefined && countOf(entries) === 1) {
      const found = keyHashAt(entries.memory, entries.from)
      if (found === keyHash) break
      const valueHash = sha256(values.read(entries.memory, entries.from).value)
      return { nodes, otherLeaf: { keyHash: hashOf(found), valueHash } }
    }

    const own = digitOf(keyHash, nodes.length)
    const children = subtree.children()
    const siblings = children.filter(({ digit }) => digit !== own).map((child) => hashOf(child.digest()))
    nodes.push({ branches: branchesOf(children), siblings })
    subtree = children.find(({ digit }) => digit === own)?.open()
  }
  return { nodes, otherLeaf: null }
}
