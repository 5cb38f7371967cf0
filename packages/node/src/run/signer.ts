import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { keyPairFromSeed } from '@flexbft/app'
import type { Log } from '@flexbft/core'
import type { EngineOptions } from '@flexbft/engine'
import type { Home } from '../home/home.js'
import {
  isReadableByOthers,
  type PassphraseSource,
  readKeyFile,
  readPassphraseFile,
  readSeed,
} from '../home/key-file.js'
import { OperatorError } from '../text/index.js'

/** Undefined for an observer: a home with no validator key. */
export async function loadSigner(
  home: Home,
  ask: PassphraseSource | undefined,
  log: Log,
): Promise<EngineOptions['signer']> {
  const { paths, chain, config } = home
  const path = paths.validatorKey
  if (!existsSync(path)) return undefined

  const { publicKey } = readKeyFile(path, 'validator')
  const index = chain.genesis.validators.findIndex((validator) => validator.publicKey === publicKey)
  if (index < 0) {
    throw new OperatorError(
      `the key in ${path} is no validator's in ${paths.genesis}; use the right key and genesis, or move the key away to run an observer`,
    )
  }

  const { guard, passphrase_file: file } = config.signer
  const source = file === '' ? ask : () => readPassphraseFile(resolve(paths.root, file))
  const { sign } = keyPairFromSeed(await readSeed(path, 'validator', source))

  if (isReadableByOthers(path))
    log.warn({ path }, 'other users can read the validator key; run chmod 600 on it')
  if (!guard)
    log.warn({}, 'signer.guard is off: lost data or a second copy of this home can make this key sign twice')
  return { index, sign, guard }
}
