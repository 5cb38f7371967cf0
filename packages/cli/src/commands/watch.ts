import type { Command } from 'commander'
import { wholeNumber } from '../flag-values.js'
import { checkpointOption, nodeOption, ruleOption } from '../node-flags.js'
import { print, printJson } from '../output.js'
import { stopController } from '../signals.js'

interface WatchFlags {
  readonly node: string
  readonly rule: string
  readonly checkpoint?: string
  readonly from?: number
  readonly count?: number
  readonly json?: boolean
}

interface BlockEvent {
  readonly height: number
  readonly hash: string
  readonly view?: number
  readonly txCount?: number
  readonly blocks?: readonly unknown[]
}

export function watchCommand(program: Command): void {
  program
    .command('watch')
    .description('print each block as it is committed under a rule, and any revert, until Ctrl-C')
    .addOption(nodeOption())
    .addOption(ruleOption())
    .addOption(checkpointOption())
    .option('--from <height>', 'the first height (default: the next to be committed)', wholeNumber(0))
    .option('--count <n>', 'stop after this many commits', wholeNumber(1))
    .option('--json', 'print a line of JSON for each event')
    .action(watch)
}

async function watch({ node, rule, checkpoint, from, count, json }: WatchFlags): Promise<void> {
  const stop = stopController()
  const { followEvents } = await import('@flexbft/tools/remote/follow')
  process.stdout.once('error', () => stop.abort())
  const onBreak = (): void =>
    void process.stderr.write(`flexbft: lost ${node}; trying again until it is back\n`)

  let commits = 0
  for await (const { name, data } of followEvents(node, { rule, checkpoint, from }, stop.signal, onBreak)) {
    const event: BlockEvent = JSON.parse(data)
    if (json) printJson({ event: name, ...event })
    else if (name === 'revert')
      print(`revert  ${event.blocks?.length} block(s) undone; back to ${event.height}  ${event.hash}`)
    else print(`commit  ${event.height}  ${event.hash}  view ${event.view}  ${event.txCount} tx`)

    if (name === 'commit' && ++commits === count) return
  }
}
