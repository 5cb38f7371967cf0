import { join } from 'node:path'
import { shellWord } from '@flexbft/node/text'
import type { TestnetOptions } from '@flexbft/tools/deploy'
import type { Command } from 'commander'
import { addDeployFlags, DEFAULT_IMAGE } from '../deploy-flags.js'
import { commaList } from '../flag-values.js'
import { addNetworkFlags } from '../network-flags.js'
import { jsonOption } from '../node-flags.js'
import { columns, print, printJson } from '../output.js'

interface TestnetFlags extends TestnetOptions {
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
  addDeployFlags(command).addOption(jsonOption()).action(testnet)
}

async function testnet(flags: TestnetFlags): Promise<void> {
  const { writeTestnet } = await import('@flexbft/tools/deploy')
  const { plan, steps } = await writeTestnet(flags, DEFAULT_IMAGE)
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
