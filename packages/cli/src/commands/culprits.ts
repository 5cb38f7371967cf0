import type { CulpritsOptions } from '@flexbft/tools/culprits'
import type { Command } from 'commander'
import { jsonOption, nodeUrl } from '../node-flags.js'
import { columns, print, printJson } from '../output.js'

export function culpritsCommand(program: Command): void {
  program
    .command('culprits')
    .description('name the validators behind two conflicting commits, in a file that flexbft verify checks')
    .argument('<proof>', 'a saved reply of /v1/commit, /v1/txs/ID or /v1/state/KEY')
    .argument('<other-proof>', 'one that conflicts with it')
    .requiredOption('--genesis <file>', "the chain's genesis, from a source that you trust")
    .requiredOption(
      '--node <url...>',
      'the nodes to ask, from both sides of the fork if you can; none is trusted',
      (text: string, earlier: string[] = []) => [...earlier, nodeUrl(text)],
    )
    .requiredOption('--out <file>', 'a new file for the evidence')
    .addOption(jsonOption())
    .action(run)
}

async function run(
  first: string,
  second: string,
  flags: CulpritsOptions & { json?: boolean },
): Promise<void> {
  const { nameCulprits } = await import('@flexbft/tools/culprits')
  const { inert } = await import('@flexbft/node/text')
  const warn = (text: string): void => void process.stderr.write(`flexbft: ${inert(text)}\n`)
  const found = await nameCulprits([first, second], flags, warn)
  const { epoch, culprits, power, totalPower, powerMin } = found
  if (power < powerMin)
    warn(`a fork of quorum commits takes power ${powerMin} or more; other nodes may name the rest`)
  if (flags.json) return printJson(found)

  print(
    `Validators with power ${power} of ${totalPower} broke the protocol${epoch === 0 ? '' : ` in epoch ${epoch}`}:`,
    ...columns(culprits.map(({ name, offence, publicKey }) => [`  ${name}`, offence, publicKey])),
    `Anyone can check that with: flexbft verify ${flags.out} --genesis ${flags.genesis}`,
  )
}
