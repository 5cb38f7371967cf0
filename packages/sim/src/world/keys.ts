/**
 * A stand-in for ed25519, which would take most of a run's time: a signature is a checksum of the key and the
 * message. Anyone could compute it. It is unforgeable only because no adversary signs with an honest key.
 */
import { keyPairFromSeed } from '@flexbft/app'
import { type Sign, toHex, type ValidatorIndex, type Verify } from '@flexbft/core'

const SIGNATURE_BYTES = 64
const NONCE_OFFSET = 8

export function publicKeyOf(validator: ValidatorIndex): string {
  return toHex(keyBytes(validator))
}

/** As with ed25519, a signer that varies its `nonce` can make any number of valid signatures of one message. */
export function signerOf(validator: ValidatorIndex, nonce = 0): Sign {
  const key = keyBytes(validator)
  return (message) => checksum(key, message, nonce)
}

export const verifyChecksum: Verify = (signature, message, publicKey) =>
  Buffer.compare(
    signature,
    checksum(publicKey, message, Buffer.from(signature).readInt32BE(NONCE_OFFSET)),
  ) === 0

const keys: Uint8Array[] = []

/** A real public key, since a handover's keys are checked as a genesis's are. */
function keyBytes(validator: ValidatorIndex): Uint8Array {
  const seed = Buffer.alloc(32)
  seed.writeUInt32BE(validator + 1)
  keys[validator] ??= keyPairFromSeed(seed).publicKey
  return keys[validator]
}

function checksum(key: Uint8Array, message: Uint8Array, nonce: number): Uint8Array {
  let low = 0x811c9dc5 ^ nonce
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
  signature.writeInt32BE(nonce, NONCE_OFFSET)
  return signature
}
