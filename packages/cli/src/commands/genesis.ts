import type { Genesis } from '@flexbft/core'
import type { Command } from 'commander'
import { type NetworkFlags, readAppState } from '../network-flags.js'
import { columns, print, printJson } from '../output.js'
import { jsonOption } from '../remote/options.js'
import { wholeNumber } from '../usage.js'

interface GenesisFlags extends Pick<NetworkFlags, 'quorum' | 'appState'> {
  readonly chainId: string
  readonly app: string
  readonly time?: string
  readonly params?: string
  readonly out: string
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
    .option('--params <file>', "a JSON file with the genesis's params, such as txWindow")
    .option('--time <time>', 'the time of block 0, such as 2030-01-31T12:00:00Z (default: now)')
    .addOption(jsonOption())
    .action(writeGenesis)
}

async function writeGenesis(entries: readonly string[], flags: GenesisFlags): Promise<void> {
  const { Chain } = await import('@flexbft/core')
  const { toleranceRows, toleranceTable } = await import('@flexbft/planning')
  const { jsonFileText, writeFileAtomic } = await import('@flexbft/node/files')
  const genesis = await assemble(entries, flags)
  const chain = new Chain(genesis)
  writeFileAtomic(flags.out, jsonFileText(genesis))

  const { chainId, time, validators, quorum } = genesis
  const { genesisHash, totalPower } = chain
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

async function assemble(entries: readonly string[], flags: GenesisFlags): Promise<Genesis> {
  const { genesisSchema } = await import('@flexbft/core')
  const { checked, readJsonFile } = await import('@flexbft/node/files')
  const { checkAppStarts, loadAppFlag } = await import('../app-flag.js')
  const { readRoll } = await import('../ceremony/roll.js')

  const roll = readRoll(entries, flags.chainId)
  const { app } = await loadAppFlag(flags.app)
  const file = {
    version: 1,
    chainId: flags.chainId,
    time: flags.time ?? new Date().toISOString(),
    validators: roll.map(({ name, publicKey, power }) => ({ name, publicKey, power })),
    quorum: flags.quorum,
    app: { name: app.name, state: await readAppState(flags.appState) },
    params: flags.params === undefined ? undefined : readJsonFile(flags.params),
  }
  const genesis = checked(genesisSchema, file, 'the new genesis')
  checkAppStarts(app, genesis)
  return genesis
}
