/** A token chain with a host for each node. */
import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { accountOf, type KeyPair } from 'flexbft/app'
import { run } from '../netns/ip.js'
import { Lan } from '../netns/lan.js'
import { ChaosNode, CLI, type Start } from './node.js'
import type { ClusterSize } from './schedule.js'

/** No run can spend it. */
const BALANCE = '1000000000000'

export class Cluster {
  private constructor(
    readonly lan: Lan,
    readonly nodes: readonly ChaosNode[],
    /** The file's text. */
    readonly genesis: string,
    readonly balances: Readonly<Record<string, string>>,
  ) {}

  static async create(
    folder: string,
    { validators, observers }: ClusterSize,
    funded: readonly KeyPair[],
  ): Promise<Cluster> {
    const lan = await Lan.create(validators + observers)
    const balances = Object.fromEntries(funded.map((key) => [accountOf(key), BALANCE]))
    const [state, out] = [join(folder, 'app-state.json'), join(folder, 'net')]
    writeFileSync(state, JSON.stringify({ balances }))

    const sizes = ['--validators', `${validators}`, '--observers', `${observers}`]
    const hosts = ['--hosts', lan.hosts.map(({ address }) => address).join(',')]
    await run(process.execPath, [
      CLI,
      'testnet',
      ...sizes,
      ...hosts,
      '--app',
      'token',
      '--app-state',
      state,
      '--out',
      out,
    ])

    const nodes = lan.hosts.map(
      (host, index) => new ChaosNode(`node${index}`, join(out, `node${index}`), host),
    )
    const genesis = readFileSync(join(out, 'genesis.json'), 'utf8')
    return new Cluster(lan, nodes, genesis, balances)
  }

  /** The highest block that any node holds, with the epoch and the leader's place among the nodes as that one sees them. */
  async highest(): Promise<{ height: number; epoch: number; leader: number }> {
    const { nodes } = this
    const statuses = await Promise.all(nodes.map((node) => node.status()))
    const height = Math.max(0, ...statuses.map((status) => status?.height ?? 0))
    const { epoch = 0, leader } = statuses.find((status) => status?.height === height) ?? {}
    return {
      height,
      epoch,
      leader: statuses.findIndex((status) => (status?.epoch ?? 0) === epoch && status?.validator === leader),
    }
  }

  /** Whether every node has committed this height. */
  async allHave(height: number): Promise<boolean> {
    const statuses = await Promise.all(this.nodes.map((node) => node.status()))
    return statuses.every((status) => status !== undefined && status.committedHeight >= height)
  }
}

/** Stops the node for as long as it takes to copy its home. The copy must not run before all nodes have stopped. */
export async function copyOf(node: ChaosNode): Promise<ChaosNode> {
  const copy = new ChaosNode(`${node.name} (early copy)`, `${node.home}-early`, node.host)
  await node.stop('SIGTERM')
  cpSync(node.home, copy.home, { recursive: true })
  await node.start()
  return copy
}

/** The cheapest of some starts, since noise only ever adds. */
export async function cheapestStart(node: ChaosNode, count: number): Promise<Start> {
  const starts: Start[] = []
  while (starts.length < count) {
    starts.push(await node.start())
    await node.stop('SIGTERM')
  }
  return starts.reduce((best, start) => (start.cpuMs < best.cpuMs ? start : best))
}
