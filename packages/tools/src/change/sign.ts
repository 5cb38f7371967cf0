import { existsSync } from 'node:fs'
import { keyPairFromSeed } from '@flexbft/app'
import { changeBytes, mergeApprovals, toHex } from '@flexbft/core'
import { jsonFileText, readGenesisFile, writeFileAtomic } from '@flexbft/node/files'
import { homePaths, readKeyFile, readSeed } from '@flexbft/node/home'
import { OperatorError } from '@flexbft/node/text'
import type { PassphraseSource } from '../keys/passphrase-source.js'
import { type ChangeFile, checkChain, readChangeFile } from './change-file.js'

/** Adds a home's signature to the file, once `confirm` has agreed. It contradicts nothing that a running node signs. */
export async function signChange(
  path: string,
  home: string,
  passphrases: PassphraseSource,
  confirm: (file: ChangeFile, name: string) => Promise<boolean>,
): Promise<{ file: ChangeFile; name: string }> {
  const file = readChangeFile(path)
  const { genesis, validatorKey } = homePaths(home)
  if (!existsSync(validatorKey))
    throw new OperatorError(`${home} has no validator key; name a validator's home`)
  // A home that flexbft entry has just made has no genesis yet.
  if (existsSync(genesis)) checkChain(path, file, readGenesisFile(genesis))

  const { epoch, next, approval } = file
  const { publicKey } = readKeyFile(validatorKey, 'validator')
  const name = [...epoch.handover.validators, ...next.validators].find(
    (each) => each.publicKey === publicKey,
  )?.name
  if (name === undefined)
    throw new OperatorError(`the key in ${validatorKey} is in neither the current set nor the new one`)
  if (!(await confirm(file, name))) throw new OperatorError('nothing was signed')

  const { sign } = keyPairFromSeed(await readSeed(validatorKey, 'validator', passphrases.existing))
  const signature = toHex(sign(changeBytes(epoch.id, next, approval.expiresAtMs)))
  const signed = {
    ...file,
    approval: mergeApprovals(approval, { ...approval, signatures: [{ publicKey, signature }] }),
  }
  writeFileAtomic(path, jsonFileText(signed), { replace: true })
  return { file: signed, name }
}
