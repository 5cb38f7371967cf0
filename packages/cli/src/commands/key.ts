import { existsSync } from 'node:fs'
import { OperatorError } from '@flexbft/node/text'
import type { Command } from 'commander'
import { homeOption } from '../home-flags.js'
import { columns, print, printJson } from '../output.js'
import { choosePassphrase, findPassphrase } from '../passphrase.js'
import { jsonOption } from '../remote/options.js'

interface KeyFlags {
  readonly home: string
  readonly passphraseFile?: string
  readonly json?: boolean
}

export function keyCommand(program: Command): void {
  const key = program.command('key').description("show a home's public keys, or encrypt its validator key")
  const passphraseHelp = 'a file that holds the passphrase (default: FLEXBFT_PASSPHRASE, or a prompt)'

  key
    .command('show')
    .description('print the peer id and the public validator key')
    .addOption(homeOption())
    .addOption(jsonOption())
    .action(show)
  key
    .command('identity')
    .description(
      'make a libp2p identity unless the folder has one, as a sentry needs before a ceremony, and show it',
    )
    .addOption(homeOption())
    .addOption(jsonOption())
    .action(makeIdentity)
  key
    .command('encrypt')
    .description('put the validator key under a passphrase')
    .addOption(homeOption())
    .option('--passphrase-file <file>', passphraseHelp)
    .action((flags: KeyFlags) => rewrite(flags, 'encrypted'))
  key
    .command('decrypt')
    .description('take the passphrase off the validator key')
    .addOption(homeOption())
    .option('--passphrase-file <file>', passphraseHelp)
    .action((flags: KeyFlags) => rewrite(flags, 'in the clear'))
}

async function show({ home, json }: KeyFlags): Promise<void> {
  const { homePaths, peerIdOfHome, readKeyFile } = await import('@flexbft/node/home')
  const paths = homePaths(home)
  const peerId = await peerIdOfHome(paths)
  const file = existsSync(paths.validatorKey) ? readKeyFile(paths.validatorKey, 'validator') : undefined
  const encrypted = file?.encrypted !== undefined
  if (json) return printJson({ peerId, validator: file ? { publicKey: file.publicKey, encrypted } : null })

  const validator = file ? `${file.publicKey} (${encrypted ? 'encrypted' : 'not encrypted'})` : 'none'
  print(
    ...columns([
      ['peer id', peerId],
      ['validator key', validator],
    ]),
  )
}

async function makeIdentity(flags: KeyFlags): Promise<void> {
  const { homePaths, newSeed, writeKeyFile } = await import('@flexbft/node/home')
  const { identityKey } = homePaths(flags.home)
  if (!existsSync(identityKey)) writeKeyFile(identityKey, 'identity', newSeed())
  await show(flags)
}

async function rewrite(
  { home, passphraseFile }: KeyFlags,
  form: 'encrypted' | 'in the clear',
): Promise<void> {
  const { homePaths, readKeyFile, readSeed, writeKeyFile } = await import('@flexbft/node/home')
  const path = homePaths(home).validatorKey
  const isEncrypted = readKeyFile(path, 'validator').encrypted !== undefined
  if (isEncrypted === (form === 'encrypted')) {
    const remedy = isEncrypted ? 'to change the passphrase, decrypt it first' : 'there is nothing to do'
    throw new OperatorError(`${path} is ${form} already; ${remedy}`)
  }

  const seed = await readSeed(path, 'validator', () => findPassphrase(passphraseFile, 'Passphrase: '))
  const passphrase = isEncrypted ? undefined : await choosePassphrase(passphraseFile)
  writeKeyFile(path, 'validator', seed, { passphrase, replace: true })
  print(`${path} is now ${form}.`)
}
