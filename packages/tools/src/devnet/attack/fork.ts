/** `devnet --attack fork`: half of the validators turn corrupt. Everything reported is read from the nodes. */
import { type Hash, type Height, required } from '@flexbft/core'
import { OperatorError } from '@flexbft/node/text'
import type { replies } from '@flexbft/replies'
import { UsageError } from '../../usage-error.js'
import { type Devnet, untilCommitting } from '../devnet.js'
import type { NodeProcess } from '../node-process.js'
import type { AttackListener, ProcessFacts } from './events.js'
import { CORRUPT, LONG_TIMEOUT_FLAGS, partition } from './partition.js'
import { RecordingClient } from './recording-client.js'
import { until } from './until.js'

interface Sale {
  readonly client: RecordingClient
  readonly receipt: replies.IncludedReply
}

export async function forkAttack(devnet: Devnet, listener: AttackListener): Promise<void> {
  const { folder, launch, signal } = devnet
  if (folder.resumed)
    throw new UsageError(`--attack needs a new network, and ${folder.path} holds one; choose another --dir`)

  const nodes = folder.homes.map(({ paths }) => launch(paths.root, LONG_TIMEOUT_FLAGS))
  await untilCommitting(nodes, signal)
  const first = await clientOf(required(nodes[0], 'the first node'), signal)
  const { height } = await first.send('seat=unsold', 'quorum:4')
  listener.onEvent({ event: 'honest', height })
  await Promise.all(nodes.map((node) => node.stop()))

  const { sides, heal } = await partition(devnet)
  const everyone = sides.flatMap(({ honest, corrupt }) => [honest, ...corrupt])
  await untilCommitting(everyone, signal)
  const [left, right] = await Promise.all([
    clientOf(sides[0].honest, signal),
    clientOf(sides[1].honest, signal),
  ])
  const processes = await Promise.all(
    sides.map(({ honest, corrupt }) => Promise.all([honest, ...corrupt].map(factsOf))),
  )
  listener.onEvent({ event: 'split', halves: processes })

  const forkAndRecover = async (): Promise<void> => {
    await listener.before('sell')
    const sales = await sellTwice(listener, left, right)
    await listener.before('heal')
    heal()
    listener.onEvent({ event: 'healed' })
    await recover(devnet, listener, sales, everyone)
  }
  await Promise.race([forkAndRecover(), left.failure, right.failure])
  await Promise.all(everyone.map(({ ended }) => ended))
}

async function sellTwice(
  listener: AttackListener,
  left: RecordingClient,
  right: RecordingClient,
): Promise<Sale[]> {
  const sell = async (client: RecordingClient, buyer: string): Promise<Sale> => {
    return { client, receipt: await client.send(`seat=${buyer}`, 'quorum:3') }
  }
  const sales = await Promise.all([sell(left, 'alice'), sell(right, 'bob')])

  const seen = await Promise.all(
    sales.map(async ({ client, receipt }) => ({
      node: client.name,
      ...receipt,
      quorum3: await client.read('seat', 'quorum:3'),
      quorum4: await client.read('seat', 'quorum:4'),
    })),
  )
  listener.onEvent({ event: 'forked', sales: seen })
  return sales
}

async function recover(
  devnet: Devnet,
  listener: AttackListener,
  sales: readonly Sale[],
  everyone: readonly NodeProcess[],
): Promise<void> {
  const { signal, folder } = devnet
  const undoes = ({ client, receipt }: Sale): replies.RevertEvent | undefined =>
    client.reverts['quorum:3'].find(({ blocks }) => blocks.some(({ hash }) => hash === receipt.blockHash))

  const loser = await until('a fork to lose', signal, async () => sales.find(undoes))
  const { client, receipt } = loser
  const undone = undoes(loser)?.blocks ?? []
  listener.onEvent({ event: 'reverted', node: client.name, blocks: undone })

  const again = await until('the abandoned transaction to commit', signal, async () => {
    const reply = await client.get<{ status: string; height: Height }>(
      `/v1/txs/${receipt.id}`,
      'status',
      'quorum:4',
    )
    return reply.status === 'committed' ? reply : undefined
  })
  const all = await Promise.all(everyone.map((node) => clientOf(node, signal)))
  const agreed = await agreedBlock(all, again.height, signal)
  for (const sale of sales) await checkNeverWrong(sale.client, client)

  const offences = await until('evidence', signal, async () => {
    const { evidence } = await client.get<replies.EvidenceReply>('/v1/evidence', 'evidence')
    const found = evidence.map(
      ({ accused, type }) => `${folder.chain.genesis.validators[accused]?.name}: ${type}`,
    )
    return CORRUPT.every((index) => evidence.some(({ accused }) => accused === index))
      ? [...new Set(found)].sort()
      : undefined
  })
  listener.onEvent({ event: 'recovered', id: receipt.id, height: again.height, hash: agreed, offences })
}

async function agreedBlock(
  clients: readonly RecordingClient[],
  height: Height,
  signal: AbortSignal,
): Promise<Hash> {
  const hashes = await Promise.all(
    clients.map((client) =>
      until(`${client.name} to follow`, signal, async () => client.strictCommits.get(height)),
    ),
  )
  if (new Set(hashes).size > 1)
    throw new OperatorError(`quorum:4 is broken: nodes disagree at block ${height}`)
  return required(hashes[0], 'the agreed hash')
}

async function checkNeverWrong(client: RecordingClient, source: RecordingClient): Promise<void> {
  if (client.reverts['quorum:4'].length > 0)
    throw new OperatorError(`quorum:4 is broken: ${client.name} reverted a commit`)
  const known = await source.height('quorum:4')
  for (const [height, hash] of [...client.strictCommits].filter(([height]) => height <= known)) {
    const block = await source.get<replies.BlockReply>(`/v1/blocks/${height}`, 'hash')
    if (block.hash !== hash)
      throw new OperatorError(`quorum:4 is broken: block ${height} is not the one ${client.name} committed`)
  }
}

async function clientOf(node: NodeProcess, signal: AbortSignal): Promise<RecordingClient> {
  return new RecordingClient(node.name, await node.started, signal)
}

async function factsOf({ name, pid, started }: NodeProcess): Promise<ProcessFacts> {
  return { name, pid, apiUrl: await started }
}
