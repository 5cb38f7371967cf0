import type { Command } from 'commander'
import type { DevnetFlags } from '../devnet/devnet.js'
import { addNetworkFlags } from '../network-flags.js'

export function devnetCommand(program: Command): void {
  addNetworkFlags(program.command('devnet'))
    .description('run a local network, a process for each node, until Ctrl-C')
    .option('--dir <dir>', 'where to keep it and resume it from (default: a temporary folder)')
    .option('--json', 'print a line of JSON when the chain commits, and when a node stops')
    .action(async (flags: DevnetFlags) => {
      const [{ runDevnet }, { serve }] = await Promise.all([
        import('../devnet/devnet.js'),
        import('../devnet/serve.js'),
      ])
      await runDevnet(flags, serve)
    })
}
