import { existsSync } from 'node:fs'
import { homePaths, newSeed, peerIdOfHome, readKeyFile, readSeed, writeKeyFile } from '@flexbft/node/home'
import { OperatorError } from '@flexbft/node/text'
import type { PassphraseSource } from './passphrase-source.js'

export type KeyForm = 'encrypted' | 'in the clear'

export interface PublicKeys {
  readonly peerId: string
  /** Null in an observer's home. */
  readonly validator: { readonly publicKey: string; readonly encrypted: boolean } | null
}

export async function publicKeysOf(home: string): Promise<PublicKeys> {
  const paths = homePaths(home)
  const peerId = await peerIdOfHome(paths)
  if (!existsSync(paths.validatorKey)) return { peerId, validator: null }

  const { publicKey, encrypted } = readKeyFile(paths.validatorKey, 'validator')
  return { peerId, validator: { publicKey, encrypted: encrypted !== undefined } }
}

export function ensureIdentity(home: string): void {
  const { identityKey } = homePaths(home)
  if (!existsSync(identityKey)) writeKeyFile(identityKey, 'identity', newSeed())
}

/** Returns the key's path. */
export async function rewriteValidatorKey(
  home: string,
  form: KeyForm,
  passphrases: PassphraseSource,
): Promise<string> {
  const path = homePaths(home).validatorKey
  const isEncrypted = readKeyFile(path, 'validator').encrypted !== undefined
  if (isEncrypted === (form === 'encrypted')) {
    const remedy = isEncrypted ? 'to change the passphrase, decrypt it first' : 'there is nothing to do'
    throw new OperatorError(`${path} is ${form} already; ${remedy}`)
  }

  const seed = await readSeed(path, 'validator', passphrases.existing)
  const passphrase = isEncrypted ? undefined : await passphrases.choose()
  writeKeyFile(path, 'validator', seed, { passphrase, replace: true })
  return path
}
