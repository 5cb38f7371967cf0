/**
 * A stand-in for ed25519, which would take most of a run's time: a signature is a checksum of the key and the
 * message. Anyone could compute it. It is unforgeable only because no adversary signs with an honest key.
 */
import { type Sign, toHex, type ValidatorIndex, type Verify } from '@flexbft/core'

const SIGNATURE_BYTES = 64

export function publicKeyOf(validator: ValidatorIndex): string {
  return toHex(keyBytes(validator))
}

export function signerOf(validator: ValidatorIndex): Sign {
  const key = keyBytes(validator)
  return (message) => checksum(key, message)
}

export const verifyChecksum: Verify = (signature, message, publicKey) =>
  Buffer.compare(signature, checksum(publicKey, message)) === 0

function keyBytes(validator: ValidatorIndex): Uint8Array {
  const key = Buffer.alloc(32)
  key.writeUInt32BE(validator + 1)
  return key
}

function checksum(key: Uint8Array, message: Uint8Array): Uint8Array {
  let low = 0x811c9dc5
  let high = 0x2545f491
  for (const bytes of [key, message]) {
    for (let index = 0; index < bytes.length; index++) {
      const byte = bytes[index] as number
      low = Math.imul(low ^ byte, 0x01000193)
      high = Math.imul(high ^ (high >>> 15) ^ byte, 0x85ebca6b)
    }
  }
  const signature = Buffer.allocUnsafe(SIGNATURE_BYTES).fill(0)
  signature.writeInt32BE(low, 0)
  signature.writeInt32BE(high, 4)
  return signature
}
