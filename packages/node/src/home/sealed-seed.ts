/** A seed under a passphrase: Argon2id stretches the passphrase into the key of an XSalsa20-Poly1305 box. */
import { randomBytes } from 'node:crypto'
import { toHex } from '@flexbft/core'
import sodium from 'sodium-native'
import { z } from 'zod'

const ALGORITHM = 'argon2id-xsalsa20poly1305'
/** Argon2id's memory counts toward the node's peak, so the cost is put in passes. */
const COST = { passes: 8, memoryBytes: 64 * 1024 * 1024 }

/** Its errors never repeat the value. */
export function secretHex(bytes: number): z.ZodType<string> {
  const error = `expected ${2 * bytes} hex digits`
  return z
    .string({ error })
    .toLowerCase()
    .regex(new RegExp(`^[0-9a-f]{${2 * bytes}}$`), { error })
}

export const sealedSeedSchema = z.strictObject({
  algorithm: z.literal(ALGORITHM),
  passes: z.int().min(1).max(64),
  memoryBytes: z
    .int()
    .min(8192)
    .max(2 ** 30),
  salt: secretHex(16),
  nonce: secretHex(24),
  box: secretHex(48),
})

export type SealedSeed = z.output<typeof sealedSeedSchema>

export function sealSeed(seed: Uint8Array, passphrase: string): SealedSeed {
  const recipe = { algorithm: ALGORITHM, ...COST, salt: toHex(randomBytes(16)) } as const
  const nonce = randomBytes(24)
  const box = Buffer.alloc(48)
  const key = stretch(passphrase, recipe)
  sodium.crypto_secretbox_easy(box, Buffer.from(seed), nonce, key)
  key.fill(0)
  return { ...recipe, nonce: toHex(nonce), box: toHex(box) }
}

/** Undefined for a wrong passphrase or an altered box. */
export function unsealSeed(sealed: SealedSeed, passphrase: string): Uint8Array | undefined {
  const seed = Buffer.alloc(32)
  const key = stretch(passphrase, sealed)
  const opened = sodium.crypto_secretbox_open_easy(
    seed,
    Buffer.from(sealed.box, 'hex'),
    Buffer.from(sealed.nonce, 'hex'),
    key,
  )
  key.fill(0)
  return opened ? seed : undefined
}

function stretch(
  passphrase: string,
  { salt, passes, memoryBytes }: Omit<SealedSeed, 'nonce' | 'box'>,
): Buffer {
  const key = Buffer.alloc(32)
  // Keyboards on different systems produce different code points for the same accented letter.
  const bytes = Buffer.from(passphrase.normalize('NFKC'))
  sodium.crypto_pwhash(
    key,
    bytes,
    Buffer.from(salt, 'hex'),
    passes,
    memoryBytes,
    sodium.crypto_pwhash_ALG_ARGON2ID13,
  )
  return key
}
