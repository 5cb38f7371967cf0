/** Binary Merkle trees in the shape of RFC 6962: a node without a right neighbour moves up unchanged. */

import { type Hash, HashTag, taggedHash, ZERO_HASH } from '../encoding/hash.js'
import { required } from '../required.js'

export function merkleNode(left: Hash, right: Hash): Hash {
  return taggedHash(HashTag.merkleNode, left, right)
}

export function merkleRoot(leaves: readonly Hash[]): Hash {
  let level = leaves
  while (level.length > 1) level = levelAbove(level)
  return level[0] ?? ZERO_HASH
}

/** Every level, leaves first, for a caller that will ask for several paths. */
export function merkleLevels(leaves: readonly Hash[]): (readonly Hash[])[] {
  const levels = [leaves]
  for (let level = leaves; level.length > 1; levels.push(level)) level = levelAbove(level)
  return levels
}

/** The siblings from a leaf up to the root. */
export function merklePath(levels: readonly (readonly Hash[])[], index: number): Hash[] {
  return levels.flatMap((level, depth) => level[(index >> depth) ^ 1] ?? [])
}

/** The root that a path leads to, or undefined when it does not fit a tree of `count` leaves. */
export function rootFromPath(
  leaf: Hash,
  index: number,
  count: number,
  path: readonly Hash[],
): Hash | undefined {
  if (index >= count) return undefined

  let node = leaf
  let used = 0
  for (let at = index, width = count; width > 1; at = Math.floor(at / 2), width = Math.ceil(width / 2)) {
    if (at % 2 === 0 && at === width - 1) continue
    const sibling = path[used++]
    if (sibling === undefined) return undefined
    node = at % 2 === 0 ? merkleNode(node, sibling) : merkleNode(sibling, node)
  }
  return used === path.length ? node : undefined
}

function levelAbove(level: readonly Hash[]): Hash[] {
  const above: Hash[] = []
  for (let index = 0; index < level.length; index += 2) {
    const left = required(level[index], 'a node of the level')
    const right = level[index + 1]
    above.push(right === undefined ? left : merkleNode(left, right))
  }
  return above
}
