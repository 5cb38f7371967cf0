/**
 * The hashes of core's `state-proof.ts`, as strings of 32 latin1 characters. Those need no conversion on the
 * way into the next hash or onto the disk, and cost less to allocate than buffers.
 */
import { hash } from 'node:crypto'
import type { StateKey } from '@flexbft/app'
import { type Hash, HashTag } from '@flexbft/core'

export type Digest = string

export const DIGEST_LENGTH = 32

const scratch = Buffer.allocUnsafeSlow(1024)
const scratchViews: Buffer[] = []

function digestOfScratch(length: number): Digest {
  scratchViews[length] ??= scratch.subarray(0, length)
  return digestOf(scratchViews[length])
}

export function digestOf(bytes: Uint8Array): Digest {
  return hash('sha256', bytes, 'binary')
}

export function keyDigest(key: StateKey): Digest {
  if (key.length > scratch.length) return digestOf(Buffer.from(key, 'latin1'))
  for (let index = 0; index < key.length; index++) scratch[index] = key.charCodeAt(index)
  return digestOfScratch(key.length)
}

export function leafDigest(key: Digest, value: Digest): Digest {
  scratch[0] = HashTag.stateLeaf
  for (let index = 0; index < DIGEST_LENGTH; index++) {
    scratch[1 + index] = key.charCodeAt(index)
    scratch[1 + DIGEST_LENGTH + index] = value.charCodeAt(index)
  }
  return digestOfScratch(1 + 2 * DIGEST_LENGTH)
}

/** `children` is their digests, one after another. */
export function nodeDigest(branches: number, children: string): Digest {
  scratch[0] = HashTag.stateNode
  scratch[1] = branches >> 8
  scratch[2] = branches & 0xff
  return digestOfScratch(3 + scratch.write(children, 3, 'latin1'))
}

/** The hex digit that picks the branch at a depth. */
export function digitOf(digest: Digest, depth: number): number {
  const byte = digest.charCodeAt(depth >> 1)
  return depth % 2 === 0 ? byte >> 4 : byte & 0xf
}

export function hashOf(digest: Digest): Hash {
  return Buffer.from(digest, 'latin1').toString('hex')
}

export function digestFrom(hash: Hash): Digest {
  return Buffer.from(hash, 'hex').toString('latin1')
}
