import { existsSync } from 'node:fs'
import { messageOf, OperatorError } from '@flexbft/node/text'
import type { Command } from 'commander'
import type { Entry } from '../ceremony/entry.js'
import { homeOption } from '../home-flags.js'
import { columns, print, printJson } from '../output.js'
import { choosePassphrase, findPassphrase } from '../passphrase.js'
import { jsonOption } from '../remote/options.js'
import { repeated, UsageError, wholeNumber } from '../usage.js'

interface EntryFlags {
  readonly home: string
  readonly chainId: string
  readonly name: string
  readonly power: number
  readonly address?: readonly string[]
  readonly out: string
  readonly encrypt?: boolean
  readonly passphraseFile?: string
  readonly json?: boolean
}

export function entryCommand(program: Command): void {
  program
    .command('entry')
    .description(
      "make a validator's keys, unless the home has them, and its signed public entry for a new chain",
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
    .action(writeEntry)
}

async function writeEntry(flags: EntryFlags): Promise<void> {
  const { jsonFileText, writeFileAtomic } = await import('@flexbft/node/files')
  const { homePaths, newSeed, readSeed, writeKeyFile } = await import('@flexbft/node/home')
  const { root, validatorKey, identityKey } = homePaths(flags.home)
  const hasKey = existsSync(validatorKey)
  const hasIdentity = existsSync(identityKey)
  if (existsSync(flags.out)) {
    throw new OperatorError(`${flags.out} exists, and is never overwritten; choose another --out`)
  }
  if (hasKey && flags.encrypt) {
    throw new UsageError(`${validatorKey} exists; leave out --encrypt, which is for a new key`)
  }
  if (!hasKey && existsSync(homePaths(root).config)) {
    throw new OperatorError(`${root} is an observer's home already; choose another --home`)
  }

  const ask = (): Promise<string | undefined> => findPassphrase(flags.passphraseFile, 'Passphrase: ')
  const seed = hasKey ? await readSeed(validatorKey, 'validator', ask) : newSeed()
  const identitySeed = hasIdentity ? await readSeed(identityKey, 'identity') : newSeed()
  const entry = await entryOf(flags, seed, identitySeed)

  // Whoever names a passphrase file expects it to be used.
  const isSealed = !hasKey && (flags.encrypt || flags.passphraseFile !== undefined)
  const passphrase = isSealed ? await choosePassphrase(flags.passphraseFile) : undefined
  if (!hasKey) writeKeyFile(validatorKey, 'validator', seed, { passphrase })
  if (!hasIdentity) writeKeyFile(identityKey, 'identity', identitySeed)
  writeFileAtomic(flags.out, jsonFileText(entry))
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
    `${hasKey ? 'Used the' : 'Made a'} key in ${validatorKey}; back it up, and give it to nobody.`,
    `Share ${flags.out}, which holds no secret.`,
  )
}

async function entryOf(flags: EntryFlags, seed: Uint8Array, identitySeed: Uint8Array): Promise<Entry> {
  const { addressFault, peerIdOfSeed } = await import('@flexbft/network')
  const { signEntry } = await import('../ceremony/entry.js')
  const { chainId, name, power, address = [] } = flags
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
