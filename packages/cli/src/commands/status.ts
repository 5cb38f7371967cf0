import { fetchStatus } from '@flexbft/tools/remote'
import type { Command } from 'commander'
import { jsonOption, nodeOption } from '../node-flags.js'
import { columns, print, printJson } from '../output.js'

export function statusCommand(program: Command): void {
  program
    .command('status')
    .description("show a node's chain, view, heights and peers")
    .addOption(nodeOption())
    .addOption(jsonOption())
    .action(async ({ node, json }: { node: string; json?: boolean }) => {
      const status = await fetchStatus(node)
      if (json) return printJson(status)

      const { retirement } = status
      const rows = [
        ['chain', status.chainId],
        ['genesis', status.genesisHash],
        ...(status.epoch ? [['epoch', status.epoch]] : []),
        ['view', `${status.view}, led by validator ${status.leader}`],
        ['certified', `height ${status.height}`],
        ['committed', `height ${status.committedHeight}`],
        ['peers', status.peers],
        ['syncing', status.syncing ? 'yes' : 'no'],
        ...(retirement
          ? [
              [
                'retired',
                retirement.waitsFor === null
                  ? 'it may be switched off'
                  : `it must run on, and waits for ${retirement.waitsFor}`,
              ],
            ]
          : []),
      ]
      print(...columns(rows))
    })
}
