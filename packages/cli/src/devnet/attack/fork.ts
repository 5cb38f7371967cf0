/** `devnet --attack fork`: half of the validators turn corrupt. Everything narrated is read from the nodes. */
import type { Hash, Height } from '@flexbft/core'
import { OperatorError } from '@flexbft/node/text'
import type { replies } from '@flexbft/replies'
import { print, printJson } from '../../output.js'
import { UsageError } from '../../usage.js'
import { type Devnet, untilCommitting } from '../devnet.js'
import type { NodeProcess } from '../node-process.js'
import { CORRUPT, PATIENT, split } from './halves.js'
import { pause } from './pause.js'
import { until, Witness } from './witness.js'

interface Sale {
  readonly witness: Witness
  readonly buyer: string
  readonly receipt: replies.IncludedReply
}

export async function forkAttack(devnet: Devnet): Promise<void> {
  const { folder, launch, signal } = devnet
  if (folder.resumed)
    throw new UsageError(`--attack needs a new network, and ${folder.path} holds one; choose another --dir`)

  const nodes = folder.homes.map(({ paths }) => launch(paths.root, PATIENT))
  await untilCommitting(nodes, signal)
  const first = await witnessOf(nodes[0] as NodeProcess, signal)
  const { height } = await first.send('seat=unsold', 'quorum:4')
  tell(devnet, { event: 'honest', height }, [
    'Four validators; three votes certify a block. quorum:3 is safe against one corrupt validator, quorum:4 against two.',
    `seat=unsold is committed in block ${height} under both rules.`,
  ])
  await Promise.all(nodes.map((node) => node.stop()))

  const { halves, heal } = await split(devnet)
  const everyone = halves.flatMap(({ honest, corrupt }) => [honest, ...corrupt])
  await untilCommitting(everyone, signal)
  const [left, right] = await Promise.all([
    witnessOf(halves[0].honest, signal),
    witnessOf(halves[1].honest, signal),
  ])
  const sides = await Promise.all(
    halves.map(({ honest, corrupt }) => Promise.all([honest, ...corrupt].map(factsOf))),
  )
  tell(devnet, { event: 'split', halves: sides }, [
    `Now ${CORRUPT.map((index) => `node${index}`).join(' and ')} turn corrupt. Each runs twice, from a copied home with signer.guard off,`,
    `and the honest ${left.name} and ${right.name} cannot hear each other. Each half has three votes:`,
    ...sides.map((side) => `  ${side.map(({ name }) => name).join(', ')}: explorer at ${side[0]?.apiUrl}/`),
  ])

  const story = async (): Promise<void> => {
    const sales = await sellTwice(devnet, left, right)
    heal()
    tell(devnet, { event: 'healed' }, [`${left.name} and ${right.name} can hear each other again.`])
    await recover(devnet, sales, everyone)
  }
  await Promise.race([story(), left.failure, right.failure])
  await Promise.all(everyone.map(({ ended }) => ended))
}

async function sellTwice(devnet: Devnet, left: Witness, right: Witness): Promise<Sale[]> {
  const sell = async (witness: Witness, buyer: string): Promise<Sale> => {
    return { witness, buyer, receipt: await witness.send(`seat=${buyer}`, 'quorum:3') }
  }
  const sales = await Promise.all([sell(left, 'alice'), sell(right, 'bob')])

  const seen = await Promise.all(
    sales.map(async ({ witness, receipt }) => ({
      node: witness.name,
      ...receipt,
      quorum3: await witness.read('seat', 'quorum:3'),
      quorum4: await witness.read('seat', 'quorum:4'),
    })),
  )
  tell(devnet, { event: 'forked', sales: seen }, [
    'Each half sells the same seat. Two corrupt validators are more than quorum:3 allows for:',
    ...seen.map(
      ({ node, height, blockHash, quorum3, quorum4 }) =>
        `  ${node}: seat=${quorum3} under quorum:3, in block ${height} (${short(blockHash)}); seat=${quorum4} under quorum:4`,
    ),
  ])
  if (!devnet.flags.json) await pause(devnet.signal)
  return sales
}

async function recover(
  devnet: Devnet,
  sales: readonly Sale[],
  everyone: readonly NodeProcess[],
): Promise<void> {
  const { signal, folder } = devnet
  const undoes = ({ witness, receipt }: Sale): replies.RevertEvent | undefined =>
    witness.reverts['quorum:3'].find(({ blocks }) => blocks.some(({ hash }) => hash === receipt.blockHash))

  const loser = await until('a fork to lose', signal, async () => sales.find(undoes))
  const { witness, buyer, receipt } = loser
  const undone = undoes(loser)?.blocks ?? []
  tell(devnet, { event: 'reverted', node: witness.name, blocks: undone }, [
    `The other fork ranks higher. ${witness.name} moves to it with its state, and its quorum:3 subscribers get a revert`,
    `of blocks ${undone[0]?.height} to ${undone.at(-1)?.height}, which held seat=${buyer}.`,
  ])

  const again = await until('the abandoned transaction to commit', signal, async () => {
    const reply = await witness.get<{ status: string; height: Height }>(
      `/v1/txs/${receipt.id}`,
      'status',
      'quorum:4',
    )
    return reply.status === 'committed' ? reply : undefined
  })
  const all = await Promise.all(everyone.map((node) => witnessOf(node, signal)))
  const agreed = await agreedBlock(all, again.height, signal)
  for (const sale of sales) await checkNeverWrong(sale.witness, witness)

  const offences = await until('evidence', signal, async () => {
    const { evidence } = await witness.get<replies.EvidenceReply>('/v1/evidence', 'evidence')
    const found = evidence.map(
      ({ accused, type }) => `${folder.chain.genesis.validators[accused]?.name}: ${type}`,
    )
    return CORRUPT.every((index) => evidence.some(({ accused }) => accused === index))
      ? [...new Set(found)].sort()
      : undefined
  })
  tell(devnet, { event: 'recovered', id: receipt.id, height: again.height, hash: agreed, offences }, [
    `The abandoned transaction went back to the mempool, and is now in block ${again.height}. (kv lets it overwrite the seat;`,
    `an app such as token would refuse it.) All ${all.length} processes hold that block, ${short(agreed)}, under quorum:4,`,
    'which waited out the attack and was never told anything that it had to take back.',
    `Signed evidence, at ${witness.url}/v1/evidence:`,
    ...offences.map((offence) => `  ${offence}`),
    '',
    'The network runs on until Ctrl-C.',
  ])
}

async function agreedBlock(
  witnesses: readonly Witness[],
  height: Height,
  signal: AbortSignal,
): Promise<Hash> {
  const hashes = await Promise.all(
    witnesses.map((witness) =>
      until(`${witness.name} to follow`, signal, async () => witness.strictCommits.get(height)),
    ),
  )
  if (new Set(hashes).size > 1)
    throw new OperatorError(`quorum:4 is broken: nodes disagree at block ${height}`)
  return hashes[0] as Hash
}

async function checkNeverWrong(client: Witness, source: Witness): Promise<void> {
  if (client.reverts['quorum:4'].length > 0)
    throw new OperatorError(`quorum:4 is broken: ${client.name} reverted a commit`)
  const known = await source.height('quorum:4')
  for (const [height, hash] of [...client.strictCommits].filter(([height]) => height <= known)) {
    const block = await source.get<replies.BlockReply>(`/v1/blocks/${height}`, 'hash')
    if (block.hash !== hash)
      throw new OperatorError(`quorum:4 is broken: block ${height} is not the one ${client.name} committed`)
  }
}

async function witnessOf(node: NodeProcess, signal: AbortSignal): Promise<Witness> {
  return new Witness(node.name, await node.started, signal)
}

async function factsOf({
  name,
  pid,
  started,
}: NodeProcess): Promise<{ name: string; pid: number | undefined; apiUrl: string }> {
  return { name, pid, apiUrl: await started }
}

function tell({ flags }: Devnet, facts: object, lines: readonly string[]): void {
  if (flags.json) printJson(facts)
  else print(...lines, '')
}

function short(hash: Hash): string {
  return hash.slice(0, 8)
}
