import type { StateKey, Writes } from '@flexbft/app'
import { type Hash, HashTag, sha256, writeHex } from '@flexbft/core'

/**
 * The `running-hash` state commitment. The root after a block is the SHA-256 of
 *
 *     HashTag.stateWrites | the parent's root | each write, in bytewise order of key
 *
 * where a write is `u32(key length) | key | u32(0)` for a deletion and otherwise
 * `u32(key length) | key | u32(value length + 1) | value`, and `u32` is four bytes, big-endian. The genesis
 * state is its writes on top of `ZERO_HASH`.
 */
export function runningHash(parentRoot: Hash, sortedKeys: readonly StateKey[], writes: Writes): Hash {
  let length = 33
  for (const [key, value] of writes) length += 8 + key.length + (value?.length ?? 0)

  const preimage = Buffer.allocUnsafe(length)
  preimage[0] = HashTag.stateWrites
  let at = writeHex(preimage, 1, parentRoot)
  for (const key of sortedKeys) {
    const value = writes.get(key)
    at = preimage.writeUInt32BE(key.length, at)
    for (let index = 0; index < key.length; index++) preimage[at++] = key.charCodeAt(index)
    at = preimage.writeUInt32BE(value ? value.length + 1 : 0, at)
    if (value) preimage.set(value, at)
    at += value?.length ?? 0
  }
  return sha256(preimage)
}
