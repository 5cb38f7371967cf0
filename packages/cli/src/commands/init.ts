import { shellWord } from '@flexbft/node/text'
import type { InitOptions } from '@flexbft/tools/ceremony'
import type { Command } from 'commander'
import { addSettingFlags, homeOption, type SettingFlags, settingsOfFlags } from '../home-flags.js'
import { jsonOption } from '../node-flags.js'
import { columns, print, printJson } from '../output.js'

interface InitFlags extends InitOptions, SettingFlags {
  readonly json?: boolean
}

export function initCommand(program: Command): void {
  const command = program
    .command('init')
    .description(
      'make a home that joins an existing chain: an observer, unless the folder holds a validator key',
    )
    .requiredOption('--genesis <file>', "the chain's genesis.json")
    .option(
      '--entries <paths...>',
      "a ceremony's entries, or their folder: the genesis must match them, and they give the peers",
    )
    .addOption(homeOption())
  addSettingFlags(command).addOption(jsonOption()).action(init)
}

async function init(flags: InitFlags): Promise<void> {
  const settings = await settingsOfFlags(flags)
  const { initHome } = await import('@flexbft/tools/ceremony')
  const { facts, configPath, hasPeers } = await initHome(flags, settings)
  if (flags.json) return printJson(facts)

  const rows = [
    ['home', facts.home],
    ['role', facts.role],
    ['chain', facts.chainId],
    ['genesis', facts.genesisHash],
    ['peer id', facts.peerId],
  ]
  print(...columns(rows), '')
  if (!hasPeers) print(`It knows no other node yet: add one to p2p.peers in ${configPath}.`)
  print(`Start it with: flexbft start --home ${shellWord(flags.home)}`)
}
