import { peerAddressOf } from '@flexbft/node/home'
import { type Devnet, untilCommitting } from './devnet.js'
import type { NodeProcess } from './node-process.js'

export interface NodeFacts {
  readonly name: string
  readonly role: 'validator' | 'observer'
  readonly apiUrl: string
  readonly address: string | undefined
  readonly pid: number | undefined
  readonly home: string
}

/** The ordinary devnet: starts every node, and resolves once all of them commit. */
export async function startAll(devnet: Devnet): Promise<{ nodes: NodeProcess[]; facts: NodeFacts[] }> {
  const { folder, signal } = devnet
  const { validatorCount } = folder.chain
  const members = folder.homes.map((home) => ({ home, node: devnet.launch(home.paths.root) }))
  const nodes = members.map(({ node }) => node)
  await untilCommitting(nodes, signal)

  const facts = await Promise.all(
    members.map(
      async ({ home, node }, index): Promise<NodeFacts> => ({
        name: node.name,
        role: index < validatorCount ? 'validator' : 'observer',
        apiUrl: await node.started,
        address: await peerAddressOf(home),
        pid: node.pid,
        home: node.home,
      }),
    ),
  )
  return { nodes, facts }
}
