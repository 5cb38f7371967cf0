import { existsSync } from 'node:fs'
import { shellWord } from '@flexbft/node/text'
import type { Command } from 'commander'
import { addSettingFlags, homeOption, type SettingFlags, settingsOfFlags } from '../home-flags.js'
import { columns, print, printJson } from '../output.js'
import { jsonOption } from '../remote/options.js'

interface InitFlags extends SettingFlags {
  readonly home: string
  readonly genesis: string
  readonly entries?: readonly string[]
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
  const { readGenesisFile } = await import('@flexbft/node/files')
  const { mergeSettings, peerIdOfHome, readHome, writeHome } = await import('@flexbft/node/home')
  const { settingsOfEntries } = await import('../ceremony/join.js')

  const genesis = readGenesisFile(flags.genesis)
  const agreed = flags.entries ? await settingsOfEntries(flags.home, genesis, flags.entries) : {}
  const paths = writeHome(flags.home, { genesis, settings: mergeSettings(agreed, settings) })
  const { chain, config } = readHome(paths.root)
  const facts = {
    home: paths.root,
    role: existsSync(paths.validatorKey) ? 'validator' : 'observer',
    chainId: chain.genesis.chainId,
    genesisHash: chain.genesisHash,
    peerId: await peerIdOfHome(paths),
  }
  if (flags.json) return printJson(facts)

  const rows = [
    ['home', facts.home],
    ['role', facts.role],
    ['chain', facts.chainId],
    ['genesis', facts.genesisHash],
    ['peer id', facts.peerId],
  ]
  print(...columns(rows), '')
  if (config.p2p.peers.length + config.p2p.bootstrap.length === 0) {
    print(`It knows no other node yet: add one to p2p.peers in ${paths.config}.`)
  }
  print(`Start it with: flexbft start --home ${shellWord(flags.home)}`)
}
