import { fetchQuery } from '@flexbft/tools/remote'
import type { Command } from 'commander'
import { checkpointOption, jsonOption, nodeOption, ruleOption } from '../node-flags.js'
import { print, printJson } from '../output.js'

interface QueryFlags {
  readonly node: string
  readonly rule: string
  readonly checkpoint?: string
  readonly json?: boolean
}

export function queryCommand(program: Command): void {
  program
    .command('query')
    .description("ask the app about the state committed under a rule; the answer is the node's word")
    .argument('<path>', 'what to ask; for kv, the key')
    .addOption(nodeOption())
    .addOption(ruleOption())
    .addOption(checkpointOption())
    .addOption(jsonOption())
    .action(async (path: string, { node, rule, checkpoint, json }: QueryFlags) => {
      const reply = await fetchQuery(node, path, rule, checkpoint)
      if (json) printJson(reply)
      else if (typeof reply.value === 'string') print(reply.value)
      else printJson(reply.value)
    })
}
