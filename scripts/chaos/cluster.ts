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
    return new Cluster(lan, nodes, readFileSync(join(out, 'genesis.json'), 'utf8'), balances)
  }

  /** The highest block that any node holds, and who leads as that node sees it. */
  async highest(): Promise<{ height: number; leader: number }> {
    const statuses = await Promise.all(this.nodes.map((node) => node.status()))
    return statuses.reduce<{ height: number; leader: number }>(
      (best, status) => (status !== undefined && status.height >= best.height ? status : best),
      { height: 0, leader: 0 },
    )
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
