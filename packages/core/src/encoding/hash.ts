import { sha256 as portableSha256 } from '@noble/hashes/sha2.js'
import { toHex, writeHex } from './hex.js'

/** A SHA-256 digest as 64 lower-case hex digits. Strings compare by value and key maps. */
export type Hash = string

export const ZERO_HASH: Hash = '0'.repeat(64)

/** The first byte of everything hashed, so that no preimage of one kind is a preimage of another. */
export const HashTag = {
  merkleLeaf: 0,
  merkleNode: 1,
  header: 2,
  genesis: 3,
  validators: 4,
  txId: 5,
  stateLeaf: 6,
  stateNode: 7,
  stateWrites: 8,
  idempotencyKey: 9,
  handover: 10,
} as const

const nativeHash = (globalThis as { process?: typeof process }).process?.getBuiltinModule?.(
  'node:crypto',
).hash

export const sha256: (bytes: Uint8Array) => Hash =
  nativeHash === undefined ? (bytes) => toHex(portableSha256(bytes)) : (bytes) => nativeHash('sha256', bytes)

const SCRATCH_BYTES = 2048
const scratch = new Uint8Array(SCRATCH_BYTES)
/** One view of the scratch buffer for each length, since making a view costs as much as a short hash. */
const scratchViews: (Uint8Array | undefined)[] = new Array(SCRATCH_BYTES + 1)

/** Hashes a tag and then each part, a string being hex. The caller keeps the parts unambiguous. */
export function taggedHash(tag: number, ...parts: readonly (Uint8Array | string)[]): Hash {
  let length = 1
  for (const part of parts) length += typeof part === 'string' ? part.length >> 1 : part.length

  const preimage = length > SCRATCH_BYTES ? new Uint8Array(length) : scratchOf(length)
  preimage[0] = tag
  let offset = 1
  for (const part of parts) {
    if (typeof part === 'string') {
      offset = writeHex(preimage, offset, part)
    } else {
      preimage.set(part, offset)
      offset += part.length
    }
  }
  return sha256(preimage)
}

function scratchOf(length: number): Uint8Array {
  scratchViews[length] ??= scratch.subarray(0, length)
  return scratchViews[length]
}
