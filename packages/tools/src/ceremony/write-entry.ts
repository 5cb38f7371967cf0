/** An operator's first step: keys, and the signed entry that the others are given. */
import { existsSync } from 'node:fs'
import type { Power } from '@flexbft/core'
import { addressFault, peerIdOfSeed } from '@flexbft/network'
import { jsonFileText, writeFileAtomic } from '@flexbft/node/files'
import { homePaths, newSeed, readSeed, writeKeyFile } from '@flexbft/node/home'
import { messageOf, OperatorError } from '@flexbft/node/text'
import type { PassphraseSource } from '../keys/passphrase-source.js'
import { UsageError } from '../usage-error.js'
import { type Entry, signEntry } from './entry.js'

export interface EntryOptions {
  readonly home: string
  readonly chainId: string
  readonly name: string
  readonly power: Power
  readonly address?: readonly string[]
  readonly out: string
  readonly encrypt?: boolean
  readonly passphraseFile?: string
}

export interface WrittenEntry {
  readonly entry: Entry
  readonly keyPath: string
  readonly isKeyNew: boolean
}

export async function writeEntry(
  options: EntryOptions,
  passphrases: PassphraseSource,
): Promise<WrittenEntry> {
  const { validatorKey, identityKey } = homePaths(options.home)
  const hasKey = existsSync(validatorKey)
  const hasIdentity = existsSync(identityKey)
  if (existsSync(options.out)) {
    throw new OperatorError(`${options.out} exists, and is never overwritten; choose another --out`)
  }
  if (hasKey && options.encrypt) {
    throw new UsageError(`${validatorKey} exists; leave out --encrypt, which is for a new key`)
  }

  const seed = hasKey ? await readSeed(validatorKey, 'validator', passphrases.existing) : newSeed()
  const identitySeed = hasIdentity ? await readSeed(identityKey, 'identity') : newSeed()
  const entry = entryOf(options, seed, identitySeed)

  // Whoever names a passphrase file expects it to be used.
  const shouldEncrypt = !hasKey && (options.encrypt || options.passphraseFile !== undefined)
  const passphrase = shouldEncrypt ? await passphrases.choose() : undefined
  if (!hasKey) writeKeyFile(validatorKey, 'validator', seed, { passphrase })
  if (!hasIdentity) writeKeyFile(identityKey, 'identity', identitySeed)
  writeFileAtomic(options.out, jsonFileText(entry))
  return { entry, keyPath: validatorKey, isKeyNew: !hasKey }
}

function entryOf(options: EntryOptions, seed: Uint8Array, identitySeed: Uint8Array): Entry {
  const { chainId, name, power, address = [] } = options
  const addresses = address.map((text) =>
    text.includes('/p2p/') ? text : `${text}/p2p/${peerIdOfSeed(identitySeed)}`,
  )

  for (const text of address) {
    const fault = addressFault(text, text.includes('/p2p/') ? 'peer' : 'announce')
    if (fault !== undefined) throw new UsageError(`--address ${text}: ${fault}`)
  }
  try {
    return signEntry({ chainId, name, power, addresses }, seed)
  } catch (error) {
    throw new UsageError(messageOf(error))
  }
}
