/**
 * The leaves of a subtree, side by side in order of key hash. An entry is the key's hash, the leaf's digest, and the
 * position and length of the value's record. The nodes between a page and its leaves are hashed again from these.
 */
import { Memory } from '../log/memory.js'
import { CHILDREN_AT, DIGEST_BYTES, type Digest, NODE_INPUT_BYTES, nodeDigest } from './digest.js'

const LEAF_AT = DIGEST_BYTES
const POSITION_AT = 2 * DIGEST_BYTES
const LENGTH_AT = POSITION_AT + 8
export const ENTRY_BYTES = LENGTH_AT + 4

/** The entries from one offset of some memory up to another. */
export interface Entries {
  readonly memory: Memory
  readonly from: number
  readonly to: number
}

export function countOf({ from, to }: Entries): number {
  return (to - from) / ENTRY_BYTES
}

export function setHashes(memory: Memory, at: number, keyHash: Digest, leaf: Digest): void {
  memory.setText(at, keyHash)
  memory.setText(at + LEAF_AT, leaf)
}

export function setValue(memory: Memory, at: number, position: number, length: number): void {
  memory.view.setFloat64(at + POSITION_AT, position, true)
  memory.view.setUint32(at + LENGTH_AT, length, true)
}

export function keyHashAt(memory: Memory, at: number): Digest {
  return memory.text(at, DIGEST_BYTES)
}

export function valuePositionAt(memory: Memory, at: number): number {
  return memory.view.getFloat64(at + POSITION_AT, true)
}

export function valueLengthAt(memory: Memory, at: number): number {
  return memory.view.getUint32(at + LENGTH_AT, true)
}

/** Negative if the entry comes before `keyHash`, and 0 if it has that hash. */
export function compareAt({ view }: Memory, at: number, keyHash: Digest): number {
  for (let index = 0; index < DIGEST_BYTES; index++) {
    const difference = view.getUint8(at + index) - keyHash.charCodeAt(index)
    if (difference !== 0) return difference
  }
  return 0
}

export function digitAt({ view }: Memory, at: number, depth: number): number {
  const byte = view.getUint8(at + (depth >> 1))
  return depth % 2 === 0 ? byte >> 4 : byte & 0xf
}

/** Where the entries that have the same digit as the one at `from` end. */
export function groupEnd(memory: Memory, from: number, to: number, depth: number): number {
  const digit = digitAt(memory, from, depth)
  let end = from + ENTRY_BYTES
  while (end < to && digitAt(memory, end, depth) === digit) end += ENTRY_BYTES
  return end
}

const inputs: Memory[] = []

/** The digest of the subtree at `depth` that has exactly these entries, which are at least one. */
export function subtreeDigest(memory: Memory, from: number, to: number, depth: number): Digest {
  if (to - from === ENTRY_BYTES) return memory.text(from + LEAF_AT, DIGEST_BYTES)

  inputs[depth] ??= new Memory(NODE_INPUT_BYTES)
  const input = inputs[depth]
  let branches = 0
  let at = CHILDREN_AT
  for (let start = from, end = from; start < to; start = end, at += DIGEST_BYTES) {
    end = groupEnd(memory, start, to, depth)
    branches |= 1 << digitAt(memory, start, depth)
    if (end - start === ENTRY_BYTES) input.copyFrom(at, memory, start + LEAF_AT, DIGEST_BYTES)
    else input.setText(at, subtreeDigest(memory, start, end, depth + 1))
  }
  return nodeDigest(branches, input, at)
}
