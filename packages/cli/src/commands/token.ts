import { type Command, InvalidArgumentError } from 'commander'
import { jsonOption, nodeOption, ruleOption } from '../remote/options.js'
import type { BalanceFlags, KeygenFlags, TransferFlags } from '../token/wallet.js'
import { wholeNumber } from '../usage.js'

const PASSPHRASE_HELP = 'a file that holds the passphrase (default: FLEXBFT_PASSPHRASE, or a prompt)'

export function tokenCommand(program: Command): void {
  const token = program.command('token').description('a wallet for chains that run the token app')
  const wallet = (): Promise<typeof import('../token/wallet.js')> => import('../token/wallet.js')

  token
    .command('keygen')
    .description('write a new key and print its account')
    .argument('<file>', 'where to write it; nothing is overwritten')
    .option('--encrypt', 'put the key under a passphrase')
    .option('--passphrase-file <file>', PASSPHRASE_HELP)
    .addOption(jsonOption())
    .action(async (file: string, flags: KeygenFlags) => (await wallet()).keygen(file, flags))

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
    .action(async (flags: TransferFlags) => (await wallet()).transfer(flags))

  token
    .command('balance')
    .description("print an account's balance and next sequence number")
    .argument('<account>', '64 hex digits, or a key file')
    .option('--genesis <file>', 'check the proof of the balance against this genesis')
    .addOption(nodeOption())
    .addOption(ruleOption())
    .addOption(jsonOption())
    .action(async (account: string, flags: BalanceFlags) => (await wallet()).balance(account, flags))
}

function amount(text: string): bigint {
  if (/^\d+$/.test(text)) return BigInt(text)
  throw new InvalidArgumentError('Expected a whole number, in digits.')
}
