/** Noise's primitives from libsodium. The default is WebAssembly for frames under 1,200 bytes, which votes are. */

import { type ICryptoInterface, pureJsCrypto } from '@chainsafe/libp2p-noise'
import type { MessageStream } from '@libp2p/interface'
import sodium from 'sodium-native'
import { internalsOf } from './internals.js'

const TAG_BYTES = 16
const KEY_BYTES = 32

/** libsodium takes any byte view; its declarations ask for a Buffer. */
const asBuffer = (bytes: Uint8Array): Buffer => bytes as Buffer

/** The declarations list only the XChaCha functions, whose parameters these share. */
interface Aead {
  crypto_aead_chacha20poly1305_ietf_encrypt: typeof sodium.crypto_aead_xchacha20poly1305_ietf_encrypt
  crypto_aead_chacha20poly1305_ietf_decrypt: typeof sodium.crypto_aead_xchacha20poly1305_ietf_decrypt
}

const aead = internalsOf<Aead>(sodium, 'sodium-native', [
  'crypto_aead_chacha20poly1305_ietf_encrypt',
  'crypto_aead_chacha20poly1305_ietf_decrypt',
])

function keyPairOf(privateKey: Uint8Array): { privateKey: Uint8Array; publicKey: Uint8Array } {
  const publicKey = Buffer.alloc(KEY_BYTES)
  sodium.crypto_scalarmult_base(publicKey, asBuffer(privateKey))
  return { privateKey, publicKey }
}

export const sodiumCrypto: ICryptoInterface = {
  ...pureJsCrypto,

  generateX25519KeyPair: () => keyPairOf(crypto.getRandomValues(Buffer.alloc(KEY_BYTES))),
  generateX25519KeyPairFromSeed: keyPairOf,

  generateX25519SharedKey(privateKey, publicKey) {
    const shared = Buffer.alloc(KEY_BYTES)
    sodium.crypto_scalarmult(shared, asBuffer(privateKey.subarray()), asBuffer(publicKey.subarray()))
    return shared
  },

  chaCha20Poly1305Encrypt(plaintext, nonce, ad, key) {
    const sealed = Buffer.allocUnsafe(plaintext.byteLength + TAG_BYTES)
    let length = 0
    for (const part of plaintext instanceof Uint8Array ? [plaintext] : plaintext) {
      sealed.set(part, length)
      length += part.length
    }
    aead.crypto_aead_chacha20poly1305_ietf_encrypt(
      sealed,
      sealed.subarray(0, length),
      ad.length === 0 ? null : asBuffer(ad),
      null,
      asBuffer(nonce),
      asBuffer(key),
    )
    return sealed
  },

  chaCha20Poly1305Decrypt(ciphertext, nonce, ad, key, destination) {
    const opened = destination ?? Buffer.allocUnsafe(ciphertext.byteLength - TAG_BYTES)
    aead.crypto_aead_chacha20poly1305_ietf_decrypt(
      asBuffer(opened),
      null,
      asBuffer(ciphertext.subarray()),
      ad.length === 0 ? null : asBuffer(ad),
      asBuffer(nonce),
      asBuffer(key),
    )
    return opened
  },
}

interface NoiseInternals {
  readonly decoder: { lengthDecoder(buffer: { readonly byteLength: number }): number }
}

/**
 * Noise learns that it has read every frame from a thrown error, which costs more than the cipher. Told that the next
 * frame is empty, it finds that even that one's length has yet to come, and waits.
 */
export function avoidDecoderThrows(encrypted: MessageStream): void {
  const { decoder } = internalsOf<NoiseInternals>(encrypted, 'a noise stream', ['decoder'])
  const readLength = decoder.lengthDecoder
  decoder.lengthDecoder = (buffer) => (buffer.byteLength < 2 ? 0 : readLength(buffer))
}
