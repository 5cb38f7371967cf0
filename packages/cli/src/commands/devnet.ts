import { UsageError } from '@flexbft/tools'
import type { DevnetOptions } from '@flexbft/tools/devnet'
import { type Command, Option } from 'commander'
import { addNetworkFlags } from '../network-flags.js'
import type { DevnetFlags } from '../print/devnet.js'
import { stopController } from '../signals.js'

export function devnetCommand(program: Command): void {
  const attack = new Option(
    '--attack <kind>',
    'play and narrate an attack by two of four kv validators: a fork by double votes, or one across views by false statuses',
  )
    .choices(['fork', 'amnesia'])
    .conflicts(['validators', 'observers', 'powers', 'quorum', 'app', 'appState'])

  addNetworkFlags(program.command('devnet'))
    .description('run a local network, a process for each node, until Ctrl-C')
    .option('--dir <dir>', 'where to keep it and resume it from (default: a temporary folder)')
    .addOption(attack)
    .option(
      '--pause <duration>',
      'how long an attack waits before each of its two steps (default: 20s, or 0s with --json)',
    )
    .option('--json', 'print a line of JSON when the chain commits, and when a node stops')
    .action(
      async (flags: DevnetFlags & { readonly attack?: 'fork' | 'amnesia'; readonly pause?: string }) => {
        if (flags.pause !== undefined && flags.attack === undefined)
          throw new UsageError('--pause needs --attack')
        const { amnesiaAttack, forkAttack, runDevnet } = await import('@flexbft/tools/devnet')
        const { printAppFault, serve } = await import('../print/devnet.js')
        const { attackPrinter } = await import('../print/fork-attack.js')
        const { pauseMsOf } = await import('../print/pause.js')
        const pauseMs = flags.pause === undefined ? undefined : pauseMsOf(flags.pause)
        const options: DevnetOptions = { ...flags, onAppFault: (fault) => printAppFault(flags, fault) }
        await runDevnet(options, stopController(), (devnet) =>
          flags.attack === undefined
            ? serve(devnet, flags)
            : { fork: forkAttack, amnesia: amnesiaAttack }[flags.attack](
                devnet,
                attackPrinter(devnet, { ...flags, pauseMs }),
              ),
        )
      },
    )
}
