import { sha256, stateLeaf, stateNode, ZERO_HASH } from '@flexbft/core'
import { bytes, idFor } from './blocks.js'

/** Their hashes begin with the same four digits, and they are too many for one page. */
export const DEEP_KEYS = [
  5054, 10385, 273570, 276245, 308744, 474924, 478541, 510368, 537475, 752310, 797173, 1064170, 1065191,
  1197735,
].map((number) => `d${number}`)

export function randomFrom(seed) {
  let count = 0
  return (below) => Number.parseInt(idFor(`${seed}/${count++}`).slice(0, 8), 16) % below
}

/** The commitment to some keys and texts as core defines it, computed from nothing. */
export function merkleRootOf(values) {
  const subtree = (leaves, depth) => {
    if (leaves.length <= 1) return leaves[0]?.[1] ?? ZERO_HASH
    const groups = [...'0123456789abcdef'].map((digit) => leaves.filter(([path]) => path[depth] === digit))
    const branches = groups.reduce((bits, group, digit) => bits | (group.length > 0 ? 1 << digit : 0), 0)
    const children = groups.filter((group) => group.length > 0).map((group) => subtree(group, depth + 1))
    return stateNode(branches, children)
  }
  const leafOf = ([key, value]) => [sha256(bytes(key)), stateLeaf(sha256(bytes(key)), sha256(bytes(value)))]
  return subtree([...values].map(leafOf), 0)
}
