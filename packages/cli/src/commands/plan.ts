import { type Command, Option } from 'commander'
import type { PlanFlags } from '../plan/question.js'
import { jsonOption, nodeUrl } from '../remote/options.js'
import { commaList, wholeNumber } from '../usage.js'

/** Above what any genesis can hold, and low enough for the arithmetic to stay exact. */
const POWER_MAX = 1e12

export function planCommand(program: Command): void {
  program
    .command('plan')
    .description('say which rules are safe and live under a belief about faults, or what each rule tolerates')
    .addOption(
      new Option('--validators <n>', 'how many validators; with unequal powers, their total power')
        .argParser(wholeNumber(1, POWER_MAX))
        .conflicts(['genesis', 'node']),
    )
    .addOption(new Option('--genesis <file>', 'take the total power and qr from a genesis').conflicts('node'))
    .option('--node <url>', 'take the total power and qr from a running node', nodeUrl)
    .option(
      '--quorum <qr>',
      "the power that certifies a block, or several to compare, such as 60,67,80 (default: the chain's, or the least over two thirds)",
      commaList(wholeNumber(1)),
    )
    .option('--byzantine <b>', 'the most power that you believe may do anything at all', wholeNumber(0))
    .option(
      '--total <t>',
      'the most that you believe is Byzantine or alive-but-corrupt, together',
      wholeNumber(0),
    )
    .option('--svg <file>', 'draw the chart of Byzantine against total faults, one for each qr')
    .addOption(jsonOption())
    .action(async (flags: PlanFlags) => (await import('../plan/answer.js')).answer(flags))
}
