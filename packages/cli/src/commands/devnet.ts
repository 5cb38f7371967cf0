import { type Command, Option } from 'commander'
import type { DevnetFlags, Play } from '../devnet/devnet.js'
import { addNetworkFlags } from '../network-flags.js'

export function devnetCommand(program: Command): void {
  const attack = new Option('--attack <kind>', 'play and narrate an attack by two of four kv validators')
    .choices(['fork'])
    .conflicts(['validators', 'observers', 'powers', 'quorum', 'app', 'appState'])

  addNetworkFlags(program.command('devnet'))
    .description('run a local network, a process for each node, until Ctrl-C')
    .option('--dir <dir>', 'where to keep it and resume it from (default: a temporary folder)')
    .addOption(attack)
    .option('--json', 'print a line of JSON when the chain commits, and when a node stops')
    .action(async (flags: DevnetFlags & { readonly attack?: 'fork' }) => {
      const { runDevnet } = await import('../devnet/devnet.js')
      const play: Play =
        flags.attack === 'fork'
          ? (await import('../devnet/attack/fork.js')).forkAttack
          : (await import('../devnet/serve.js')).serve
      await runDevnet(flags, play)
    })
}
