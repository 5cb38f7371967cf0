/** Changes the validators as operators do, with the `flexbft change` commands. */
import { execFile } from 'node:child_process'
import { existsSync } from 'node:fs'
import { promisify } from 'node:util'
import type { replies } from '@flexbft/replies'
import type { Cluster } from './cluster.js'
import { type ChaosNode, CLI } from './node.js'
import type { Random } from './random.js'
import { WAIT_MS_MAX, within } from './wait.js'

const STATUS_MS_MAX = 1000

async function flexbft(...args: string[]): Promise<void> {
  await promisify(execFile)(process.execPath, [CLI, ...args])
}

/** Gives an observer a key, and every node an entry by which it can be added. */
export async function writeEntries(nodes: readonly ChaosNode[], chainId: string): Promise<void> {
  for (const { home, name } of nodes)
    await flexbft('entry', '--home', home, '--chain-id', chainId, '--name', name, '--out', entryOf(home))
}

export interface SignedChange {
  readonly summary: string
  /** Gives it to any node that is up. It does not wait for the new epoch. */
  submit(): Promise<void>
  /** Submits it again until the new epoch has begun at some node. */
  complete(): Promise<boolean>
}

/** Swaps one validator for a node outside the set, if there is one, and gives one a power of 1 or 2. All of both sets sign. */
export async function signChange(cluster: Cluster, random: Random): Promise<SignedChange> {
  const { nodes } = cluster
  const { source, epoch } = await currentEpoch(cluster)
  const members = nodes.filter(({ name }) => epoch.validators.some((member) => member.name === name))
  const [added] = random.shuffled(nodes.filter((node) => !members.includes(node)))
  const [removed, reweighed] = random.shuffled(members) as [ChaosNode, ChaosNode]
  const power = epoch.totalPower > members.length ? 1 : 2
  const swap = added === undefined ? [] : ['--remove', removed.name, '--add', entryOf(added.home)]
  const others = members.filter((node) => node !== reweighed && (added === undefined || node !== removed))
  const powers = [`${reweighed.name}=${power}`, ...others.map(({ name }) => `${name}=1`)].flatMap((text) => [
    '--power',
    text,
  ])

  const file = `${source.home}-change-${epoch.number}.json`
  if (existsSync(file)) throw new Error(`the chain is back in epoch ${epoch.number}`)
  await flexbft('change', 'propose', '--node', source.url, '--out', file, ...swap, ...powers)
  for (const { home } of [...members, ...(added ? [added] : [])])
    await flexbft('change', 'sign', file, '--home', home, '--yes')

  const submit = async (): Promise<void> => {
    const statuses = await Promise.all(nodes.map((node) => node.status(STATUS_MS_MAX)))
    const node = random.shuffled(nodes.filter((_, index) => statuses[index] !== undefined))[0]
    // It fails when the epoch has not begun at once, or when the node is in trouble.
    if (node) await flexbft('change', 'submit', file, '--node', node.url, '--timeout', '1ms').catch(() => {})
  }
  const hasBegun = async (): Promise<boolean> => {
    if ((await cluster.highest()).epoch > epoch.number) return true
    await submit()
    return false
  }
  return {
    summary: `${added ? `${added.name} for ${removed.name}, ` : ''}${reweighed.name} at power ${power}`,
    submit,
    complete: () => within(WAIT_MS_MAX, hasBegun, 1000),
  }
}

async function currentEpoch(cluster: Cluster): Promise<{ source: ChaosNode; epoch: replies.EpochSummary }> {
  const { epoch: number, height } = await cluster.highest()
  // A node that is catching up proposes nothing.
  await within(WAIT_MS_MAX, () => cluster.allHave(height))
  for (const source of cluster.nodes) {
    if ((await source.status())?.syncing !== false) continue
    const [epoch] = (await source.get<replies.EpochsReply>(`/v1/epochs?from=${number}&limit=1`)).epochs
    if (epoch !== undefined) return { source, epoch }
  }
  throw new Error(`no node has reached epoch ${number}`)
}

function entryOf(home: string): string {
  return `${home}-entry.json`
}
