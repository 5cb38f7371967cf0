import { fetchQuery } from '@flexbft/tools/remote'
import type { Command } from 'commander'
import { jsonOption, nodeOption, ruleOption } from '../node-flags.js'
import { print, printJson } from '../output.js'

export function queryCommand(program: Command): void {
  program
    .command('query')
    .description("ask the app about the state committed under a rule; the answer is the node's word")
    .argument('<path>', 'what to ask; for kv, the key')
    .addOption(nodeOption())
    .addOption(ruleOption())
    .addOption(jsonOption())
    .action(async (path: string, { node, rule, json }: { node: string; rule: string; json?: boolean }) => {
      const reply = await fetchQuery(node, path, rule)
      if (json) printJson(reply)
      else if (typeof reply.value === 'string') print(reply.value)
      else printJson(reply.value)
    })
}
