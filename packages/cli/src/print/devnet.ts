/** The ordinary devnet: start every node, say how to use them, and report any that ends. */
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { inert, OperatorError, shellWord } from '@flexbft/node/text'
import {
  type Devnet,
  type DevnetOptions,
  devKeyPath,
  type LoggedFault,
  type NodeFacts,
  type NodeProcess,
  startAll,
} from '@flexbft/tools/devnet'
import { columns, print, printJson } from '../output.js'

export interface DevnetFlags extends DevnetOptions {
  readonly json?: boolean
}

export async function serve(devnet: Devnet, flags: DevnetFlags): Promise<void> {
  const { folder } = devnet
  const { genesis, genesisHash } = folder.chain
  const verb = folder.resumed ? 'Resuming' : 'Starting'
  if (!flags.json) print(`${verb} ${genesis.chainId}, app ${genesis.app.name}, in ${folder.path} ...`)

  const { nodes, facts } = await startAll(devnet)
  if (flags.json)
    printJson({ event: 'ready', chainId: genesis.chainId, genesisHash, dir: folder.path, nodes: facts })
  else print(...instructions(devnet, flags, facts))

  await Promise.all(nodes.map((node) => reportEnd(devnet, flags, node)))
  throw new OperatorError('every node has stopped; run the same command to start them again')
}

/** With `--json` it goes to standard error, because programs take the first line of the output for `ready`. */
export function printAppFault({ json }: DevnetFlags, { node, message, frames }: LoggedFault): void {
  const lines = [`${node}: ${message}`, ...frames.map((frame) => `    at ${frame}`)]
  if (json) process.stderr.write(lines.map((line) => `${inert(line)}\n`).join(''))
  else print(...lines)
}

function instructions({ folder }: Devnet, flags: DevnetFlags, nodes: readonly NodeFacts[]): string[] {
  const { quorum, totalPower, genesis } = folder.chain
  const url = (index: number): string => nodes[index % nodes.length]?.apiUrl ?? ''
  const [first, second, path] =
    genesis.app.name === 'kv' ? ['name=ada', 'city=rome', 'name'] : ['PAYLOAD', 'PAYLOAD', 'PATH']
  const curlLines = [
    `  curl -d '${first}' '${url(0)}/v1/txs?rule=quorum:${totalPower}'`,
    `  curl -d '${second}' '${url(1)}/v1/txs?rule=sync:200ms'`,
    `  curl '${url(2)}/v1/query/${path}?rule=quorum:${quorum}'`,
  ]
  const key = (index: number): string => shellWord(devKeyPath(folder.path, index))
  const tokenLines = [
    `  flexbft token transfer --key ${key(0)} --to ${key(1)} --amount 25 --node ${url(0)} --rule quorum:${totalPower}`,
    `  flexbft token balance ${key(1)} --node ${url(1)} --rule sync:200ms`,
  ]
  const afterwards =
    flags.dir === undefined ? 'and deletes the folder; --dir keeps one' : 'and the same command resumes it'

  return [
    '',
    ...columns(
      nodes.map((node) => [`  ${node.name}`, node.role, node.apiUrl, `pid ${node.pid}`, node.address ?? '']),
    ),
    '',
    `The chain is committing; ${quorum} of ${totalPower} votes certify a block. Each request picks its own finality:`,
    '',
    ...(existsSync(devKeyPath(folder.path, 0)) ? tokenLines : curlLines),
    '',
    `Explorer: ${url(0)}/   Logs: ${join(folder.path, 'node*', 'node.log')}`,
    `Ctrl-C stops the network ${afterwards}.`,
  ]
}

async function reportEnd({ signal }: Devnet, flags: DevnetFlags, node: NodeProcess): Promise<void> {
  const cause = await node.ended
  if (signal.aborted) return
  if (flags.json) return printJson({ event: 'stopped', name: node.name, cause })
  print(
    `${node.name} has stopped: ${cause}. The others go on. Bring it back with: flexbft start --home ${shellWord(node.home)}`,
  )
}
