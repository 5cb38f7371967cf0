import type { GenesisOptions } from '@flexbft/tools/ceremony'
import type { Command } from 'commander'
import { wholeNumber } from '../flag-values.js'
import { jsonOption } from '../node-flags.js'
import { columns, print, printJson } from '../output.js'

interface GenesisFlags extends GenesisOptions {
  readonly json?: boolean
}

export function genesisCommand(program: Command): void {
  program
    .command('genesis')
    .description(
      "check the operators' entries, assemble a genesis, and print its hash and what each rule tolerates",
    )
    .argument('<entries...>', 'files made by flexbft entry, or folders of them')
    .requiredOption('--chain-id <name>', 'the chain that every entry must name')
    .requiredOption('--out <file>', 'a new file for the genesis')
    .option(
      '--quorum <qr>',
      'the power that certifies a block (default: the least over two thirds)',
      wholeNumber(0),
    )
    .option('--app <app>', 'kv, token, or the path of a module', 'kv')
    .option('--app-state <file>', "a JSON file with the app's genesis state")
    .option('--app-sets-validators', "let the app's endBlock name the next validators")
    .option('--params <file>', "a JSON file with the genesis's params, such as txWindow")
    .option('--time <time>', 'the time of block 0, such as 2030-01-31T12:00:00Z (default: now)')
    .addOption(jsonOption())
    .action(makeGenesis)
}

async function makeGenesis(entries: readonly string[], flags: GenesisFlags): Promise<void> {
  const { toleranceRows, toleranceTable } = await import('@flexbft/planning')
  const { writeGenesis } = await import('@flexbft/tools/ceremony')
  const chain = await writeGenesis(entries, flags)

  const { genesis, genesisHash, totalPower } = chain
  const { chainId, time, validators, quorum } = genesis
  if (flags.json) {
    return printJson({
      chainId,
      genesisHash,
      time,
      quorum,
      totalPower,
      validators,
      rules: toleranceRows(chain),
    })
  }

  const remark = (power: number): string => (totalPower - power < quorum ? 'can stop the chain alone' : '')
  print(
    `Wrote ${chainId} to ${flags.out}: app ${genesis.app.name}, time ${time}.`,
    `Genesis hash ${genesisHash}`,
    '',
    ...columns(
      validators.map(({ name, publicKey, power }) => [
        `  ${name}`,
        publicKey,
        `power ${power}`,
        remark(power),
      ]),
    ),
    '',
    ...toleranceTable(chain),
    '',
    'Each operator joins with: flexbft init --home DIR --genesis FILE --entries DIR',
    'That prints the hash again. Compare it with every other operator before starting.',
  )
}
