/** Peer ids, worked out without loading libp2p so that commands which only write files start quickly. */
import type { PeerId } from '@flexbft/core'
import sodium from 'sodium-native'

export const IDENTITY_SEED_BYTES = 32

const BASE58 = '123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz'
/** The identity multihash of a protobuf-wrapped ed25519 key, after its leading zero byte. */
const ED25519_PREFIX = '2408011220'

/** The seed followed by its public key, as both libsodium and libp2p hold an ed25519 key. */
export function secretKeyOfSeed(seed: Uint8Array): Buffer {
  if (seed.length !== IDENTITY_SEED_BYTES) {
    throw new RangeError(`an identity seed has ${IDENTITY_SEED_BYTES} bytes, not ${seed.length}`)
  }
  const secretKey = Buffer.alloc(64)
  sodium.crypto_sign_seed_keypair(Buffer.alloc(32), secretKey, Buffer.from(seed))
  return secretKey
}

export function peerIdOfSeed(seed: Uint8Array): PeerId {
  const publicKey = secretKeyOfSeed(seed).subarray(IDENTITY_SEED_BYTES)
  let digits = ''
  for (let rest = BigInt(`0x${ED25519_PREFIX}${publicKey.toString('hex')}`); rest > 0n; rest /= 58n) {
    digits = BASE58[Number(rest % 58n)] + digits
  }
  return `1${digits}`
}

/** Why the text is not the id of a flexbft node, if it is not. */
export function peerIdFault(text: string): string | undefined {
  const wellSpelled = /^1[1-9A-HJ-NP-Za-km-z]{51}$/.test(text)
  const value = wellSpelled
    ? [...text].reduce((sum, digit) => sum * 58n + BigInt(BASE58.indexOf(digit)), 0n)
    : 0n
  return value >> 256n === BigInt(`0x${ED25519_PREFIX}`)
    ? undefined
    : 'expected a peer id: 52 letters and digits that begin with 12D3KooW'
}
