/** A key file holds one ed25519 seed, in the clear or sealed with a passphrase. */
import { randomBytes } from 'node:crypto'
import { mkdirSync, statSync } from 'node:fs'
import { dirname } from 'node:path'
import { fromHex, toHex } from '@flexbft/core'
import sodium from 'sodium-native'
import { z } from 'zod'
import { fileFault } from '../files/file-fault.js'
import { jsonFileText, readJsonFile, readTextFile, writeFileAtomic } from '../files/index.js'
import { OperatorError } from '../text/index.js'
import { type SealedSeed, sealedSeedSchema, sealSeed, secretHex, unsealSeed } from './sealed-seed.js'

/** A `validator` key signs votes, an `identity` key is the node's name in libp2p, and an `account` is an app's. */
export type KeyKind = 'validator' | 'identity' | 'account'

export interface KeyFile {
  readonly version: 1
  readonly kind: KeyKind
  readonly publicKey: string
  readonly seed?: string | undefined
  readonly encrypted?: SealedSeed | undefined
}

/** Asked only when a key is encrypted. */
export type PassphraseSource = () => string | undefined | Promise<string | undefined>

const keyFileSchema: z.ZodType<KeyFile> = z
  .strictObject({
    version: z.literal(1, { error: 'expected 1, the only key file version that this build reads' }),
    kind: z.enum(['validator', 'identity', 'account']),
    publicKey: secretHex(32),
    seed: secretHex(32).optional(),
    encrypted: sealedSeedSchema.optional(),
  })
  .refine(({ seed, encrypted }) => (seed === undefined) !== (encrypted === undefined), {
    error: 'expected either "seed" or "encrypted"',
  })

export function newSeed(): Uint8Array {
  return randomBytes(32)
}

export function publicKeyOfSeed(seed: Uint8Array): string {
  const publicKey = Buffer.alloc(32)
  sodium.crypto_sign_seed_keypair(publicKey, Buffer.alloc(64), Buffer.from(seed))
  return toHex(publicKey)
}

export interface KeyWriteOptions {
  readonly passphrase?: string | undefined
  /** For writing the same key in another form. Without it, an existing file is an error. */
  readonly replace?: boolean
}

export function writeKeyFile(
  path: string,
  kind: KeyKind,
  seed: Uint8Array,
  options: KeyWriteOptions = {},
): void {
  const { passphrase, replace } = options
  const secret = passphrase === undefined ? { seed: toHex(seed) } : { encrypted: sealSeed(seed, passphrase) }
  const file: KeyFile = { version: 1, kind, publicKey: publicKeyOfSeed(seed), ...secret }

  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
  } catch (error) {
    throw fileFault('write', path, error)
  }
  writeFileAtomic(path, jsonFileText(file), { mode: 0o600, replace })
}

export function readKeyFile(path: string, kind?: KeyKind): KeyFile {
  const file = readJsonFile(path, keyFileSchema)
  if (kind === undefined || file.kind === kind) return file
  throw new OperatorError(`${path} holds a key of kind "${file.kind}"; put the ${kind} key there`)
}

export async function readSeed(path: string, kind?: KeyKind, source?: PassphraseSource): Promise<Uint8Array> {
  const { seed: plain = '', encrypted, publicKey } = readKeyFile(path, kind)
  const seed = encrypted === undefined ? fromHex(plain) : await unlock(path, encrypted, source)
  if (publicKeyOfSeed(seed) === publicKey) return seed
  throw new OperatorError(
    `${path} is damaged: its secret does not match its public key; restore it from a backup`,
  )
}

/** The file's text, without the line end that editors add. */
export function readPassphraseFile(path: string): string {
  const passphrase = readTextFile(path).replace(/\n+$/, '')
  if (passphrase === '') throw new OperatorError(`${path} is empty; expected a passphrase`)
  return passphrase
}

export function isReadableByOthers(path: string): boolean {
  return process.platform !== 'win32' && (statSync(path).mode & 0o077) !== 0
}

async function unlock(path: string, sealed: SealedSeed, source?: PassphraseSource): Promise<Uint8Array> {
  const passphrase = await source?.()
  if (passphrase === undefined) {
    throw new OperatorError(
      `${path} is encrypted; give its passphrase with --passphrase-file or FLEXBFT_PASSPHRASE`,
    )
  }
  const seed = unsealSeed(sealed, passphrase)
  if (seed === undefined)
    throw new OperatorError(`the passphrase does not open ${path}; check it and try again`)
  return seed
}
