import { existsSync } from 'node:fs'
import { parseAccount } from '@flexbft/app'
import { newSeed, publicKeyOfSeed, readKeyFile, writeKeyFile } from '@flexbft/node/home'
import { UsageError } from '../usage-error.js'

/** Writes a new key, and returns its account. */
export function createAccount(file: string, passphrase: string | undefined): string {
  const seed = newSeed()
  writeKeyFile(file, 'account', seed, { passphrase })
  return publicKeyOfSeed(seed)
}

/** An account's hex, or the path of its key file. */
export function resolveAccount(name: string): string {
  try {
    return parseAccount(name)
  } catch {
    if (existsSync(name)) return readKeyFile(name, 'account').publicKey
    throw new UsageError(`${name} is neither an account of 64 hex digits nor a key file`)
  }
}
