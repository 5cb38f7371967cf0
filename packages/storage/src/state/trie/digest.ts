/**
 * The hashes of core's `state-proof.ts`, as strings of 32 latin1 characters, which cost less to allocate than
 * buffers and sort as the trie does.
 */
import { hash } from 'node:crypto'
import type { StateKey } from '@flexbft/app'
import { type Hash, HashTag } from '@flexbft/core'
import { Memory } from '../log/memory.js'

export type Digest = string

export const DIGEST_BYTES = 32
export const HEX_DIGITS = '0123456789abcdef'
/** What is hashed for a node is a tag, its branches, and from here on its children's digests. */
export const CHILDREN_AT = 3
export const NODE_INPUT_BYTES = CHILDREN_AT + 16 * DIGEST_BYTES

const input = new Memory(1024)

export function digestOf(bytes: Uint8Array): Digest {
  return hash('sha256', bytes, 'binary')
}

export function keyDigest(key: StateKey): Digest {
  if (key.length > input.length) return digestOf(Buffer.from(key, 'latin1'))
  input.setText(0, key)
  return digestOf(input.first(key.length))
}

export function leafDigest(key: Digest, value: Digest): Digest {
  input.bytes[0] = HashTag.stateLeaf
  input.setText(1, key)
  input.setText(1 + DIGEST_BYTES, value)
  return digestOf(input.first(1 + 2 * DIGEST_BYTES))
}

/** `children` holds their digests from `CHILDREN_AT` to `end`. The bytes before those are overwritten. */
export function nodeDigest(branches: number, children: Memory, end: number): Digest {
  children.bytes[0] = HashTag.stateNode
  children.view.setUint16(1, branches)
  return digestOf(children.first(end))
}

/** The hex digit that picks the branch at a depth. */
export function digitOf(digest: Digest, depth: number): number {
  const byte = digest.charCodeAt(depth >> 1)
  return depth % 2 === 0 ? byte >> 4 : byte & 0xf
}

/** The lowest digit of a set of branches that is not empty. */
export function firstDigit(branches: number): number {
  return 31 - Math.clz32(branches & -branches)
}

export function hashOf(digest: Digest): Hash {
  return Buffer.from(digest, 'latin1').toString('hex')
}
