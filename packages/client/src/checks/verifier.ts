import { Chain, parseGenesis, Verifier } from '@flexbft/core'
import { hashes, verify } from '@noble/ed25519'
import { sha512 } from '@noble/hashes/sha2.js'

/** ZIP 215 accepts every signature that libsodium does, so no vote that nodes counted is refused here. */
export function verifySignature(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean {
  hashes.sha512 ??= sha512
  return verify(signature, message, publicKey, { zip215: true })
}

/** `genesis` is a genesis file, parsed or as text. */
export function verifierOf(genesis: unknown): Verifier {
  const parsed: unknown = typeof genesis === 'string' ? JSON.parse(genesis.replace(/^\uFEFF/, '')) : genesis
  return new Verifier(new Chain(parseGenesis(parsed)), verifySignature)
}
