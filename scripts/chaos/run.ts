/** One chaos run, inside its sandbox. */
import { keyPairFromSeed } from 'flexbft/app'
import { audit } from './audit.js'
import { BEAT_MS, Load, RULES, Watcher } from './clients.js'
import { Cluster, cheapestStart } from './cluster.js'
import { Random } from './random.js'
import { report } from './report.js'
import { JUDGED_FROM_MS } from './resources.js'
import { Sampler } from './sampler.js'
import { Storm, type StormOptions } from './storm.js'
import type { Transcript } from './transcript.js'
import { PATIENCE_MS, within } from './wait.js'

export interface ChaosOptions extends StormOptions {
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
  const keys = Array.from({ length: Math.ceil((rate * BEAT_MS) / 1000) }, () =>
    keyPairFromSeed(random.bytes()),
  )
  const cluster = await Cluster.create(folder, options, keys)
  const { nodes, genesis } = cluster
  await Promise.all(nodes.map((node) => node.start()))
  if (!(await within(PATIENCE_MS, () => cluster.allHave(1))))
    throw new Error(`the chain did not start; the machine may be too busy for ${nodes.length} nodes`)

  const urls = nodes.map(({ url }) => url)
  const watchers = RULES.map((rule, index) => new Watcher(rule, genesis, urls, 1 + 2 * index))
  const load = new Load(keys, genesis, urls, seed)
  const sampler = new Sampler(nodes)
  const storm = new Storm(cluster, options, load)
  const earlyCopy = await storm.blow()
  const transcript = {
    ...(await settle(cluster, watchers, load)),
    supplies: sampler.supplies,
    recoveriesMs: storm.recoveriesMs,
  }
  sampler.stop()

  const starts = Object.fromEntries(nodes.map(({ name, starts }) => [name, [...starts]]))
  await Promise.all(nodes.map((node) => node.stop('SIGTERM')))
  const startCount = durationMs >= JUDGED_FROM_MS ? 5 : 1
  const early = await cheapestStart(earlyCopy, startCount)
  const late = await cheapestStart(storm.probe, startCount)

  const records = transcript.nodes.map((record, index) => ({
    ...record,
    mishaps: [...(nodes[index]?.mishaps ?? []), ...record.mishaps],
  }))
  const steady = storm.steady.map(({ name }) => [
    name,
    sampler.rssBytes[name]?.filter((bytes) => bytes !== null),
  ])
  return report(
    folder,
    { ...transcript, nodes: records },
    {
      options,
      durationMs,
      episodes: storm.played,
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
  watchers: readonly Watcher[],
  load: Load,
): Promise<Omit<Transcript, 'supplies' | 'recoveriesMs'>> {
  const { height: healedHeight } = await cluster.top()
  await within(PATIENCE_MS, () => (load.receipts.at(-1)?.height ?? 0) > healedHeight)
  await load.stop()
  const balances = await load.provedBalances().catch(() => [])

  const { height } = await cluster.top()
  await within(PATIENCE_MS, () =>
    watchers.every(({ told, error }) => error !== null || told.length >= height),
  )
  for (const watcher of watchers) watcher.stop()
  await within(PATIENCE_MS, () => cluster.allHave(Math.max(...watchers.map(({ told }) => told.length))))

  return {
    genesisBalances: cluster.balances,
    clients: watchers,
    senderErrors: load.errors,
    nodes: await Promise.all(cluster.nodes.map(audit)),
    receipts: load.receipts,
    balances,
    healedHeight,
  }
}
