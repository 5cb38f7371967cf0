import type { EntryOptions } from '@flexbft/tools/ceremony'
import type { Command } from 'commander'
import { repeated, wholeNumber } from '../flag-values.js'
import { homeOption } from '../home-flags.js'
import { jsonOption } from '../node-flags.js'
import { columns, print, printJson } from '../output.js'
import { passphraseSource } from '../passphrase.js'

interface EntryFlags extends EntryOptions {
  readonly json?: boolean
}

export function entryCommand(program: Command): void {
  program
    .command('entry')
    .description(
      "make a validator's keys, unless the home has them, and its signed public entry for a genesis or a change",
    )
    .addOption(homeOption())
    .requiredOption('--chain-id <name>', 'the name that the operators have agreed for the chain')
    .requiredOption('--name <name>', "the validator's name")
    .option('--power <power>', 'the voting power agreed for it', wholeNumber(1), 1)
    .option(
      '--address <multiaddr>',
      "where others dial it, or a sentry's address with that one's /p2p/PEER_ID; may be repeated",
      repeated,
    )
    .requiredOption('--out <file>', 'a new file for the entry')
    .option('--encrypt', 'put a new validator key under a passphrase')
    .option('--passphrase-file <file>', 'a file that holds it (default: FLEXBFT_PASSPHRASE, or a prompt)')
    .addOption(jsonOption())
    .action(makeEntry)
}

async function makeEntry(flags: EntryFlags): Promise<void> {
  const { writeEntry } = await import('@flexbft/tools/ceremony')
  const { entry, keyPath, isKeyNew } = await writeEntry(flags, passphraseSource(flags.passphraseFile))
  if (flags.json) return printJson(entry)

  print(
    ...columns([
      ['name', entry.name],
      ['public key', entry.publicKey],
      ['power', entry.power],
      ...entry.addresses.map((address) => ['address', address]),
    ]),
    '',
    ...(entry.addresses.length === 0
      ? ['It names no --address, so this validator will dial and not be dialled.']
      : []),
    `${isKeyNew ? 'Made a' : 'Used the'} key in ${keyPath}; back it up, and give it to nobody.`,
    `Share ${flags.out}, which holds no secret.`,
  )
}
