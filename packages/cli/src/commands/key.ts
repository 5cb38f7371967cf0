import type { KeyForm } from '@flexbft/tools/keys'
import type { Command } from 'commander'
import { homeOption } from '../home-flags.js'
import { jsonOption } from '../node-flags.js'
import { columns, print, printJson } from '../output.js'
import { passphraseSource } from '../passphrase.js'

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
  const { publicKeysOf } = await import('@flexbft/tools/keys')
  const { peerId, validator } = await publicKeysOf(home)
  if (json) return printJson({ peerId, validator })

  const key = validator && `${validator.publicKey} (${validator.encrypted ? 'encrypted' : 'not encrypted'})`
  print(
    ...columns([
      ['peer id', peerId],
      ['validator key', key ?? 'none'],
    ]),
  )
}

async function makeIdentity(flags: KeyFlags): Promise<void> {
  const { ensureIdentity } = await import('@flexbft/tools/keys')
  ensureIdentity(flags.home)
  await show(flags)
}

async function rewrite({ home, passphraseFile }: KeyFlags, form: KeyForm): Promise<void> {
  const { rewriteValidatorKey } = await import('@flexbft/tools/keys')
  const path = await rewriteValidatorKey(home, form, passphraseSource(passphraseFile))
  print(`${path} is now ${form}.`)
}
