/** What both attacks share: half of the validators turn corrupt, and each half of the network sells the same seat. */
import { required } from '@flexbft/core'
import type { replies } from '@flexbft/replies'
import { UsageError } from '../../usage-error.js'
import { type Devnet, untilCommitting } from '../devnet.js'
import type { NodeProcess } from '../node-process.js'
import type { AttackListener, ProcessFacts } from './events.js'
import { LONG_TIMEOUT_FLAGS, type Partition, partition, type Roles } from './partition.js'
import { RecordingClient } from './recording-client.js'
import { until } from './until.js'

export interface Sale {
  readonly client: RecordingClient
  readonly receipt: replies.IncludedReply
}

/** Plays up to the moment at which the halves may meet, and then `finish`. Everything reported is read from the nodes. */
export async function sellTwice(
  devnet: Devnet,
  listener: AttackListener,
  roles: Roles,
  finish: (sales: readonly Sale[], split: Partition) => Promise<void>,
): Promise<void> {
  const { folder, launch, signal } = devnet
  if (folder.resumed)
    throw new UsageError(`--attack needs a new network, and ${folder.path} holds one; choose another --dir`)

  const nodes = folder.homes.map(({ paths }) => launch(paths.root, LONG_TIMEOUT_FLAGS))
  await untilCommitting(nodes, signal)
  const first = await clientOf(required(nodes[0], 'the first node'), signal)
  const { height } = await first.send('seat=unsold', 'quorum:4')
  listener.onEvent({ event: 'honest', height })
  await Promise.all(nodes.map((node) => node.stop()))

  const split = await partition(devnet, roles)
  const { sides } = split
  const everyone = processesOf(split)
  await untilCommitting(everyone, signal)
  const [left, right] = await Promise.all([
    clientOf(sides[0].honest, signal),
    clientOf(sides[1].honest, signal),
  ])
  const halves = await Promise.all(
    sides.map(({ honest, corrupt }) => Promise.all([honest, ...corrupt].map(factsOf))),
  )
  listener.onEvent({ event: 'split', halves })

  const play = async (): Promise<void> => {
    await listener.before('sell')
    const sales = await Promise.all([sell(left, 'alice'), sell(right, 'bob')])
    const seen = sales.map(async ({ client, receipt }) => ({
      node: client.name,
      ...receipt,
      quorum3: await client.read('seat', 'quorum:3'),
      quorum4: await client.read('seat', 'quorum:4'),
    }))
    listener.onEvent({ event: 'forked', sales: await Promise.all(seen) })
    await listener.before('heal')
    await finish(sales, split)
  }
  await Promise.race([play(), left.failure, right.failure])
  await Promise.all(everyone.map(({ ended }) => ended))
}

/** Lets the halves meet, and resolves with the sale that is undone. */
export async function heal(
  { signal }: Devnet,
  listener: AttackListener,
  sales: readonly Sale[],
  split: Partition,
): Promise<Sale> {
  split.heal()
  listener.onEvent({ event: 'healed' })
  const undoes = ({ client, receipt }: Sale): replies.RevertEvent | undefined =>
    client.reverts['quorum:3'].find(({ blocks }) => blocks.some(({ hash }) => hash === receipt.blockHash))
  const loser = await until('a fork to lose', signal, async () => sales.find(undoes))
  listener.onEvent({ event: 'reverted', node: loser.client.name, blocks: undoes(loser)?.blocks ?? [] })
  return loser
}

export function processesOf({ sides }: Partition): NodeProcess[] {
  return sides.flatMap(({ honest, corrupt }) => [honest, ...corrupt])
}

export async function clientOf(node: NodeProcess, signal: AbortSignal): Promise<RecordingClient> {
  return new RecordingClient(node.name, await node.started, signal)
}

async function sell(client: RecordingClient, buyer: string): Promise<Sale> {
  return { client, receipt: await client.send(`seat=${buyer}`, 'quorum:3') }
}

async function factsOf({ name, pid, started }: NodeProcess): Promise<ProcessFacts> {
  return { name, pid, apiUrl: await started }
}
