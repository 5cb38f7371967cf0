import { Chain, type Genesis, parseGenesis, parseRule } from '@flexbft/core'
import { readGenesisFile } from '@flexbft/node/files'
import { OperatorError } from '@flexbft/node/text'
import { callNode } from '../remote/call.js'
import { orUsageError } from '../usage-error.js'

export interface ReadOptions {
  readonly node: string
  readonly rule: string
  /** The path of a genesis. With one, every answer is proved against it. */
  readonly genesis?: string
}

/** With `--genesis`, a node cannot have a transfer signed for a chain of its choosing. */
export async function tokenChain({ node, rule, genesis }: ReadOptions): Promise<Chain> {
  const chain = new Chain(
    genesis === undefined
      ? parseGenesis(await callNode<Genesis>(node, { path: '/v1/genesis' }, 'chainId'))
      : readGenesisFile(genesis),
  )
  const { chainId, app } = chain.genesis
  if (app.name !== 'token') {
    throw new OperatorError(`${chainId} runs the app "${app.name}"; name a chain made with --app token`)
  }
  orUsageError(() => parseRule(rule, chain))
  return chain
}
