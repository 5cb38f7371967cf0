/** `devnet --attack fork`: the corrupt validators lead and vote on both sides, in one view. */
import { type Hash, type Height, required } from '@flexbft/core'
import { OperatorError } from '@flexbft/node/text'
import type { replies } from '@flexbft/replies'
import type { Devnet } from '../devnet.js'
import { clientOf, heal, processesOf, type Sale, sellTwice } from './double-sale.js'
import type { AttackListener } from './events.js'
import { LONG_TIMEOUT_FLAGS, type Partition } from './partition.js'
import type { RecordingClient } from './recording-client.js'
import { until } from './until.js'

/** The leaders of the first two views. */
const CORRUPT = [1, 2]

export function forkAttack(devnet: Devnet, listener: AttackListener): Promise<void> {
  const roles = { honest: [0, 3], corrupt: CORRUPT, flags: [LONG_TIMEOUT_FLAGS, LONG_TIMEOUT_FLAGS] } as const
  return sellTwice(devnet, listener, roles, (sales, split) => recover(devnet, listener, sales, split))
}

async function recover(
  devnet: Devnet,
  listener: AttackListener,
  sales: readonly Sale[],
  split: Partition,
): Promise<void> {
  const { signal, folder } = devnet
  // Each side binds itself for good first, which shows what a fork costs the `final` rules.
  for (const sale of sales)
    await until('final votes on each side', signal, async () =>
      (await sale.client.height('final:3')) >= sale.receipt.height ? true : undefined,
    )
  const { client, receipt } = await heal(devnet, listener, sales, split)

  const again = await until('the abandoned transaction to commit', signal, async () => {
    const reply = await client.get<{ status: string; height: Height }>(
      `/v1/txs/${receipt.id}`,
      'status',
      'quorum:4',
    )
    return reply.status === 'committed' ? reply : undefined
  })
  const all = await Promise.all(processesOf(split).map((node) => clientOf(node, signal)))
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
