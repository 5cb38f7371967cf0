/** One chaos run, inside its sandbox. */
import { keyPairFromSeed } from 'flexbft/app'
import { audit } from './audit.js'
import { Load, RULES, SEND_INTERVAL_MS, Subscriber } from './clients.js'
import { Cluster, cheapestStart } from './cluster.js'
import { FaultInjector, type InjectorOptions } from './fault-injector.js'
import { Random } from './random.js'
import { report } from './report.js'
import { JUDGED_FROM_MS } from './resources.js'
import { Sampler } from './sampler.js'
import { writeEntries } from './set-changes.js'
import type { Transcript } from './transcript.js'
import { WAIT_MS_MAX, within } from './wait.js'

export interface ChaosOptions extends InjectorOptions {
  readonly rate: number
  readonly folder: string
}

/** Resolves with whether every check held. */
export async function runChaos(options: ChaosOptions): Promise<boolean> {
  const { validators, observers, durationMs, rate, seed, folder } = options
  console.log(
    `Chaos: ${validators} validators, ${observers} observers, ${durationMs / 1000} s, --seed ${seed}`,
  )

  const random = new Random(seed, 'accounts')
  const keys = Array.from({ length: Math.ceil((rate * SEND_INTERVAL_MS) / 1000) }, () =>
    keyPairFromSeed(random.bytes()),
  )
  const cluster = await Cluster.create(folder, options, keys)
  const { nodes, genesis } = cluster
  await writeEntries(nodes, JSON.parse(genesis).chainId)
  await Promise.all(nodes.map((node) => node.start()))
  if (!(await within(WAIT_MS_MAX, () => cluster.allHave(1))))
    throw new Error(`the chain did not start; the machine may be too busy for ${nodes.length} nodes`)

  const urls = nodes.map(({ url }) => url)
  const subscribers = RULES.map((rule, index) => new Subscriber(rule, genesis, urls, 1 + 2 * index))
  const load = new Load(keys, genesis, urls, seed)
  const sampler = new Sampler(nodes)
  const injector = new FaultInjector(cluster, options, load)
  const earlyCopy = await injector.run()
  const transcript = {
    ...(await settle(cluster, subscribers, load)),
    supplies: sampler.supplies,
    recoveriesMs: injector.recoveriesMs,
  }
  sampler.stop()

  const starts = Object.fromEntries(nodes.map(({ name, starts }) => [name, [...starts]]))
  await Promise.all(nodes.map((node) => node.stop('SIGTERM')))
  const startCount = durationMs >= JUDGED_FROM_MS ? 5 : 1
  const early = await cheapestStart(earlyCopy, startCount)
  const late = await cheapestStart(injector.measuredNode, startCount)

  const records = transcript.nodes.map((record, index) => ({
    ...record,
    mishaps: [...(nodes[index]?.mishaps ?? []), ...record.mishaps],
  }))
  const steady = injector.steady.map(({ name }) => [
    name,
    sampler.rssBytes[name]?.filter((bytes) => bytes !== null),
  ])
  return report(
    folder,
    { ...transcript, nodes: records },
    {
      options,
      durationMs,
      episodes: injector.played,
      starts,
      early,
      late,
      peakBytes: Object.fromEntries(nodes.map(({ name, peakBytes }) => [name, peakBytes])),
      rssBytes: sampler.rssBytes,
      steadyRssBytes: Object.fromEntries(steady),
    },
  )
}

/** Gives every client and node time to catch up, then writes down what each has. The checker judges who did not. */
async function settle(
  cluster: Cluster,
  subscribers: readonly Subscriber[],
  load: Load,
): Promise<Omit<Transcript, 'supplies' | 'recoveriesMs'>> {
  const { height: healedHeight } = await cluster.highest()
  await within(WAIT_MS_MAX, () => (load.receipts.at(-1)?.height ?? 0) > healedHeight)
  await load.stop()
  const balances = await load.provedBalances().catch(() => [])

  const { height } = await cluster.highest()
  await within(WAIT_MS_MAX, () =>
    subscribers.every(({ told, error }) => error !== null || told.length >= height),
  )
  for (const subscriber of subscribers) subscriber.stop()
  await within(WAIT_MS_MAX, () => cluster.allHave(Math.max(...subscribers.map(({ told }) => told.length))))

  return {
    genesisBalances: cluster.balances,
    clients: subscribers,
    senderErrors: load.errors,
    nodes: await Promise.all(cluster.nodes.map(audit)),
    receipts: load.receipts,
    balances,
    healedHeight,
  }
}
