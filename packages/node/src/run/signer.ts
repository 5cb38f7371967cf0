import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { keyPairFromSeed } from '@flexbft/app'
import type { Log } from '@flexbft/core'
import type { ValidatorKey } from '@flexbft/engine'
import type { Home } from '../home/home.js'
import {
  isReadableByOthers,
  type PassphraseSource,
  readKeyFile,
  readPassphraseFile,
  readSeed,
} from '../home/key-file.js'

/** Undefined for a home with no validator key. A node whose key is in no set follows as an observer until it is. */
export async function loadSigner(
  home: Home,
  ask: PassphraseSource | undefined,
  log: Log,
): Promise<ValidatorKey | undefined> {
  const { paths, config } = home
  const path = paths.validatorKey
  if (!existsSync(path)) return undefined

  const { publicKey } = readKeyFile(path, 'validator')
  const { guard, passphrase_file: file } = config.signer
  const source = file === '' ? ask : () => readPassphraseFile(resolve(paths.root, file))
  const { sign } = keyPairFromSeed(await readSeed(path, 'validator', source))

  if (isReadableByOthers(path))
    log.warn({ path }, 'other users can read the validator key; run chmod 600 on it')
  if (!guard)
    log.warn({}, 'signer.guard is off: lost data or a second copy of this home can make this key sign twice')
  return { publicKey, sign, guard }
}
