/** The one ed25519 implementation of every node. Libraries disagree on edge cases, so there is no fallback. */
import type { Sign, Verify } from '@flexbft/core'
import sodium from 'sodium-native'

export const SEED_BYTES = 32
export const PUBLIC_KEY_BYTES = 32
export const SIGNATURE_BYTES = 64

export interface KeyPair {
  readonly publicKey: Uint8Array
  readonly sign: Sign
}

// The library takes any Uint8Array; only its type declarations ask for a Buffer.
export const verifySignature: Verify = (signature, message, publicKey) =>
  signature instanceof Uint8Array &&
  message instanceof Uint8Array &&
  publicKey instanceof Uint8Array &&
  signature.length === SIGNATURE_BYTES &&
  publicKey.length === PUBLIC_KEY_BYTES &&
  sodium.crypto_sign_verify_detached(signature as Buffer, message as Buffer, publicKey as Buffer)

export function keyPairFromSeed(seed: Uint8Array): KeyPair {
  if (seed.length !== SEED_BYTES) throw new RangeError(`a seed has ${SEED_BYTES} bytes, not ${seed.length}`)

  const publicKey = new Uint8Array(PUBLIC_KEY_BYTES)
  const secretKey = new Uint8Array(sodium.crypto_sign_SECRETKEYBYTES)
  sodium.crypto_sign_seed_keypair(publicKey as Buffer, secretKey as Buffer, seed as Buffer)

  const sign: Sign = (message) => {
    const signature = new Uint8Array(SIGNATURE_BYTES)
    sodium.crypto_sign_detached(signature as Buffer, message as Buffer, secretKey as Buffer)
    return signature
  }
  return { publicKey, sign }
}
