import type { ReadOptions, TransferOptions } from '@flexbft/tools/token'
import { type Command, InvalidArgumentError } from 'commander'
import { wholeNumber } from '../flag-values.js'
import { jsonOption, nodeOption, ruleOption } from '../node-flags.js'
import { print, printJson } from '../output.js'
import { passphraseSource } from '../passphrase.js'

const PASSPHRASE_HELP = 'a file that holds the passphrase (default: FLEXBFT_PASSPHRASE, or a prompt)'

interface WalletFlags {
  readonly encrypt?: boolean
  readonly passphraseFile?: string
  readonly json?: boolean
}

export function tokenCommand(program: Command): void {
  const token = program.command('token').description('a wallet for chains that run the token app')

  token
    .command('keygen')
    .description('write a new key and print its account')
    .argument('<file>', 'where to write it; nothing is overwritten')
    .option('--encrypt', 'put the key under a passphrase')
    .option('--passphrase-file <file>', PASSPHRASE_HELP)
    .addOption(jsonOption())
    .action(keygen)

  token
    .command('transfer')
    .description('sign a transfer, send it and wait until it is committed under a rule')
    .requiredOption('--key <file>', "the sender's key")
    .requiredOption('--to <account>', '64 hex digits, or a key file')
    .requiredOption('--amount <n>', 'a whole number', amount)
    .option('--memo <text>', 'up to 128 bytes for the recipient')
    .option(
      '--sequence <n>',
      "default: the account's next, counting committed transfers only",
      wholeNumber(0),
    )
    .option(
      '--genesis <file>',
      'sign for this chain, and check the proofs of the sequence number and the commit',
    )
    .option('--passphrase-file <file>', PASSPHRASE_HELP)
    .addOption(nodeOption())
    .addOption(ruleOption())
    .option('--timeout <duration>', 'how long to wait', '30s')
    .option('--no-wait', 'return as soon as the node has taken the transfer')
    .addOption(jsonOption())
    .action(transfer)

  token
    .command('balance')
    .description("print an account's balance and next sequence number")
    .argument('<account>', '64 hex digits, or a key file')
    .option('--genesis <file>', 'check the proof of the balance against this genesis')
    .addOption(nodeOption())
    .addOption(ruleOption())
    .addOption(jsonOption())
    .action(balance)
}

async function keygen(file: string, { encrypt, passphraseFile, json }: WalletFlags): Promise<void> {
  const { createAccount } = await import('@flexbft/tools/token')
  const shouldEncrypt = encrypt || passphraseFile !== undefined
  const account = createAccount(
    file,
    shouldEncrypt ? await passphraseSource(passphraseFile).choose() : undefined,
  )

  if (json) printJson({ account, file })
  else print(account)
}

export async function transfer(flags: TransferOptions & WalletFlags): Promise<void> {
  const { sendTransfer } = await import('@flexbft/tools/token')
  const { transferLines } = await import('../print/token.js')
  const sent = await sendTransfer(flags, passphraseSource(flags.passphraseFile))

  if (flags.json) printJson(sent)
  else print(...transferLines(sent, flags))
}

export async function balance(name: string, flags: ReadOptions & WalletFlags): Promise<void> {
  const { readBalance } = await import('@flexbft/tools/token')
  const { balanceLines, staleWarning } = await import('../print/token.js')
  const found = await readBalance(name, flags)

  if (found.verified && found.stale) process.stderr.write(`${staleWarning(found.ageMs)}\n`)
  if (flags.json) printJson(found)
  else print(...balanceLines(found, flags.rule))
}

function amount(text: string): bigint {
  if (/^\d+$/.test(text)) return BigInt(text)
  throw new InvalidArgumentError('Expected a whole number, in digits.')
}
