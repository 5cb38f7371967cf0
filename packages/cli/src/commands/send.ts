import { buffer } from 'node:stream/consumers'
import { type SubmitOptions, submit } from '@flexbft/tools/remote'
import type { Command } from 'commander'
import { checkpointOption, jsonOption, nodeOption, ruleOption } from '../node-flags.js'
import { columns, print, printJson } from '../output.js'

interface SendFlags extends SubmitOptions {
  readonly json?: boolean
}

export function sendCommand(program: Command): void {
  program
    .command('send')
    .description('send a transaction and wait until it is committed under a rule')
    .argument('<payload>', 'its text, or - to read its bytes from standard input')
    .addOption(nodeOption())
    .addOption(ruleOption())
    .addOption(checkpointOption())
    .option('--timeout <duration>', 'how long to wait', '30s')
    .option('--no-wait', 'print the id as soon as the node has taken the transaction')
    .option('--idempotency-key <key>', 'sending the payload again with this key makes no second transaction')
    .addOption(jsonOption())
    .action(async (payload: string, flags: SendFlags) => {
      const receipt = await submit(
        payload === '-' ? await buffer(process.stdin) : Buffer.from(payload),
        flags,
      )
      if (flags.json) return printJson(receipt)
      if (!flags.wait) return print(receipt.id)

      const rows = [
        ['committed', `at height ${receipt.height} under ${flags.rule}`],
        ['id', receipt.id],
        ['block', receipt.blockHash ?? ''],
        ['result', JSON.stringify(receipt.result ?? null)],
      ]
      print(...columns(rows))
    })
}
