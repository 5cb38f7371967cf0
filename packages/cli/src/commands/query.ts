import type { Command } from 'commander'
import { print, printJson } from '../output.js'
import { callNode } from '../remote/call.js'
import { jsonOption, nodeOption, ruleOption } from '../remote/options.js'

export function queryCommand(program: Command): void {
  program
    .command('query')
    .description("ask the app about the state committed under a rule; the answer is the node's word")
    .argument('<path>', 'what to ask; for kv, the key')
    .addOption(nodeOption())
    .addOption(ruleOption())
    .addOption(jsonOption())
    .action(async (path: string, { node, rule, json }: { node: string; rule: string; json?: boolean }) => {
      const encoded = path.split('/').map(encodeURIComponent).join('/')
      const call = { path: `/v1/query/${encoded}`, query: { rule } }
      const reply = await callNode<{ height: number; value: unknown }>(node, call, 'height')

      if (json) printJson(reply)
      else if (typeof reply.value === 'string') print(reply.value)
      else printJson(reply.value)
    })
}
