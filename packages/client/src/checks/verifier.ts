import { BoundedMap, Chain, parseGenesis, toHex, Verifier } from '@flexbft/core'
import { hashes, verify } from '@noble/ed25519'
import { sha512 } from '@noble/hashes/sha2.js'

const KEYS_KEPT_MAX = 1024
/** What precedes an ed25519 key in its DER form. */
const DER_PREFIX = '302a300506032b6570032100'

const native = (globalThis as { process?: typeof process }).process?.getBuiltinModule?.('node:crypto')
const nativeKeys = new BoundedMap<string, ReturnType<NonNullable<typeof native>['createPublicKey']>>(
  KEYS_KEPT_MAX,
)

/**
 * ZIP 215 accepts every signature that libsodium does, so no vote that nodes counted is refused here. It also accepts
 * every one that OpenSSL does, which under Node is asked first because it is many times faster.
 */
export function verifySignature(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean {
  if (verifyNatively(signature, message, publicKey)) return true
  hashes.sha512 ??= sha512
  return verify(signature, message, publicKey, { zip215: true })
}

function verifyNatively(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean {
  if (native === undefined) return false
  const hex = toHex(publicKey)
  const key =
    nativeKeys.get(hex) ??
    native.createPublicKey({ key: DER_PREFIX + hex, encoding: 'hex', format: 'der', type: 'spki' })
  nativeKeys.set(hex, key)
  return native.verify(null, message, key, signature)
}

/** `genesis` is a genesis file, parsed or as text. */
export function verifierOf(genesis: unknown): Verifier {
  const parsed: unknown = typeof genesis === 'string' ? JSON.parse(genesis.replace(/^\uFEFF/, '')) : genesis
  return new Verifier(new Chain(parseGenesis(parsed)), verifySignature)
}
