import type { PlanOptions } from '@flexbft/tools/plan'
import { type Command, Option } from 'commander'
import { commaList, wholeNumber } from '../flag-values.js'
import { jsonOption, nodeUrl } from '../node-flags.js'
import { print } from '../output.js'

/** Above what any genesis can hold, and low enough for the arithmetic to stay exact. */
const POWER_MAX = 1e12

interface PlanFlags extends PlanOptions {
  readonly svg?: string
  readonly json?: true
}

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
    .action(plan)
}

async function plan(flags: PlanFlags): Promise<void> {
  const { planInputOf, writeChart } = await import('@flexbft/tools/plan')
  const { printPlans } = await import('../print/plan.js')
  const input = await planInputOf(flags)

  if (flags.svg !== undefined) writeChart(flags.svg, input)
  printPlans(input, flags.json)
  if (flags.svg !== undefined && !flags.json) print('', `The chart is in ${flags.svg}.`)
}
