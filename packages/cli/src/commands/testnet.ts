import { join } from 'node:path'
import { shellWord } from '@flexbft/node/text'
import type { Command } from 'commander'
import { addDeployFlags, type DeployFlags, writeDeployed } from '../deploy/flags.js'
import { addNetworkFlags } from '../network-flags.js'
import { columns, print, printJson } from '../output.js'
import { jsonOption } from '../remote/options.js'
import { commaList } from '../usage.js'

interface TestnetFlags extends DeployFlags {
  readonly json?: boolean
}

export function testnetCommand(program: Command): void {
  const command = addNetworkFlags(program.command('testnet'))
    .description('write a genesis and a home for each node, validators first')
    .requiredOption('--out <dir>', 'a new or empty folder')
    .option(
      '--hosts <list>',
      'an IP address or DNS name for each node; ports count from the base port on each host (default: loopback)',
      commaList(String),
    )
  addDeployFlags(command).addOption(jsonOption()).action(writeTestnet)
}

async function writeTestnet(flags: TestnetFlags): Promise<void> {
  const { plan, steps } = await writeDeployed(flags)
  const { genesis } = plan
  const { genesisHash, totalPower } = new (await import('@flexbft/core')).Chain(genesis)
  const nodes = plan.nodes.map((node) => ({ ...node, home: join(flags.out, node.name) }))
  if (flags.json) return printJson({ chainId: genesis.chainId, genesisHash, nodes })

  print(
    `Wrote ${genesis.chainId} to ${flags.out}: app ${genesis.app.name}, quorum ${genesis.quorum} of ${totalPower}.`,
    `Genesis hash ${genesisHash}`,
    '',
    ...columns(
      nodes.map(({ name, role, apiUrl, address }) => [
        `  ${name}`,
        role,
        ...(steps ? [] : [apiUrl]),
        address,
      ]),
    ),
    '',
    ...(steps ?? [`Start each node like this: flexbft start --home ${shellWord(join(flags.out, 'node0'))}`]),
  )
}
