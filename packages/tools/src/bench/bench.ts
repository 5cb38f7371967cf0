import { availableParallelism } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'
import { Chain, formatDuration, formatRule, parseGenesis, parseRule, required } from '@flexbft/core'
import { OperatorError } from '@flexbft/node/text'
import type { replies } from '@flexbft/replies'
import { callNode } from '../remote/call.js'
import { followEvents } from '../remote/follow.js'
import { fetchStatus } from '../remote/status.js'
import { orUsageError, UsageError } from '../usage-error.js'
import { KeepAliveClient } from './keep-alive-client.js'
import { atRate, IN_FLIGHT_MAX, type Load, oneAtATime, toSaturation } from './load.js'
import { LoadStats } from './load-stats.js'
import { withLocalNetwork } from './local-network.js'
import type { BenchOptions } from './options.js'
import type { Progress } from './progress.js'
import { type BenchReport, reportOf } from './report.js'
import { resourceUsageOf } from './resource-usage.js'
import { KV_BYTES_MIN, kvWorkload, TOKEN_BYTES, TokenAccounts, type Workload } from './workload.js'

/** How long to wait at the end for what is still on its way, so that the slowest transactions are counted. */
const DRAIN_MS_MAX = 15_000
/** Transfers signed for each second of a run with no `--rate`, and for each core that a node has to itself. */
const TRANSFERS_PER_SECOND = 12_000
/** More only wait for the node's main thread. */
const USEFUL_CORES_MAX = 3
const TRANSFERS_MAX = 5_000_000

export async function bench(
  options: BenchOptions,
  progress: Progress,
  signal: AbortSignal,
): Promise<BenchReport> {
  const { app, txBytes, node, down, validators } = options
  const range = app === 'token' ? TOKEN_BYTES : { min: KV_BYTES_MIN, max: 65_536 }
  if (txBytes < range.min || txBytes > range.max)
    throw new UsageError(`--tx-bytes for ${app} is from ${range.min} to ${range.max}`)
  if (app === 'token' && options.keys !== undefined) throw new UsageError('--keys is for the kv app')
  if (options.batch !== undefined && options.rate === undefined) throw new UsageError('--batch needs --rate')
  if (down * 3 >= validators)
    throw new UsageError(`with ${down} of ${validators} validators down nothing commits; lower --down`)

  const accounts = app === 'token' ? new TokenAccounts() : undefined
  const run = (urls: readonly string[]): Promise<BenchReport> =>
    loadNetwork(urls, options, accounts, progress, signal)
  try {
    if (node.length > 0) return await run(node)
    progress.say(`starting ${validators} validators`)
    return await withLocalNetwork(options, accounts?.genesisState() ?? null, signal, run)
  } catch (error) {
    throw signal.aborted ? new OperatorError('the benchmark was interrupted') : error
  }
}

async function loadNetwork(
  urls: readonly string[],
  options: BenchOptions,
  accounts: TokenAccounts | undefined,
  progress: Progress,
  signal: AbortSignal,
): Promise<BenchReport> {
  const { txBytes, keys, clients, window, warmupMs, durationMs } = options
  const first = required(urls[0], 'a node to load')
  const chain = new Chain(
    parseGenesis(await callNode<{ chainId: string }>(first, { path: '/v1/genesis' }, 'chainId')),
  )
  const { app, params } = chain.genesis
  if (app.name !== options.app)
    throw new UsageError(`the network runs ${app.name}, and only a kv network can be loaded through --node`)

  const rules = rulesOf(options, chain)
  const workload =
    accounts === undefined
      ? kvWorkload(txBytes, keys)
      : signedTransfers(accounts, chain, options, urls.length, progress)
  const stats = new LoadStats(rules.length)
  const nodes = urls.map((url) => new KeepAliveClient(url))
  const [sending, listening] = [new AbortController(), new AbortController()]
  const load: Load = { nodes, workload, txBytes, stats, signal: AbortSignal.any([signal, sending.signal]) }

  async function measure(): Promise<BenchReport> {
    if (keys !== undefined) {
      progress.follow(`writing ${keys} keys`, stats)
      await toSaturation(load, window, keys)
    }
    const sent = send(load, options, rules)
    const wait = (delayMs: number): Promise<unknown> =>
      Promise.race([sent, sleep(delayMs, undefined, { signal: load.signal })])

    progress.follow('warming up', stats)
    await wait(warmupMs)
    const before = await Promise.all(urls.map(resourceUsageOf))
    const cpu = process.cpuUsage()
    const fromMs = performance.now()
    stats.measure(fromMs, fromMs + durationMs)
    progress.follow(`measuring for ${formatDuration(durationMs)}`, stats)
    await wait(durationMs)

    const { user, system } = process.cpuUsage(cpu)
    sending.abort()
    const measured = await Promise.all(
      urls.map(async (url, index) => ({
        url,
        before: required(before[index], 'the usage before the run'),
        after: await resourceUsageOf(url),
      })),
    )
    await sent
    progress.follow('waiting for the last commits', stats)
    const untilMs = performance.now() + DRAIN_MS_MAX
    while (!stats.isSettled && performance.now() < untilMs) await sleep(50, undefined, { signal })

    const subject = {
      app: app.name,
      stateCommitment: params.stateCommitment,
      validators: chain.validatorCount,
    }
    return reportOf(options, {
      subject,
      rules,
      stats,
      nodes: measured,
      generatorCpuSeconds: (user + system) / 1e6,
    })
  }

  try {
    const from = (await fetchStatus(first, signal)).height + 1
    const followed = clients === undefined ? rules : []
    const streams = followed.map((rule, index) =>
      follow(first, { rule, from }, index, stats, listening.signal),
    )
    return await Promise.race([measure(), ...streams])
  } finally {
    sending.abort()
    listening.abort()
    for (const node of nodes) node.close()
  }
}

function send(
  load: Load,
  { rate, batch, clients, window }: BenchOptions,
  rules: readonly string[],
): Promise<void> {
  if (clients !== undefined) return oneAtATime(load, clients, rules)
  return rate === undefined ? toSaturation(load, window) : atRate(load, rate, batch)
}

/** Never resolves with a report; it only fails one. */
async function follow(
  url: string,
  query: { rule: string; from: number },
  rule: number,
  stats: LoadStats,
  signal: AbortSignal,
): Promise<never> {
  for await (const { name, data } of followEvents(
    url,
    { ...query, ids: `${rule === 0}` },
    signal,
    () => undefined,
  )) {
    if (name === 'revert')
      throw new OperatorError(`blocks were reverted under ${query.rule}, so the figures would be wrong`)
    const nowMs = performance.now()
    const { height, txIds = [] } = JSON.parse(data) as replies.CommitEvent
    stats.onBlock(rule, height, txIds, nowMs)
  }
  throw new OperatorError('the event stream ended')
}

function rulesOf({ rule }: BenchOptions, chain: Chain): string[] {
  const texts = rule.length === 0 ? ['quorum:qr'] : rule
  return [...new Set(texts.map((text) => formatRule(orUsageError(() => parseRule(text, chain)))))]
}

function signedTransfers(
  accounts: TokenAccounts,
  chain: Chain,
  options: BenchOptions,
  nodeCount: number,
  progress: Progress,
): Workload {
  const { rate, clients, warmupMs, durationMs, window = IN_FLIGHT_MAX, txBytes } = options
  const cores = Math.min(Math.max(1, availableParallelism() / nodeCount), USEFUL_CORES_MAX)
  const perSecond =
    clients === undefined
      ? (rate ?? cores * TRANSFERS_PER_SECOND)
      : Math.min(1000 * clients, TRANSFERS_PER_SECOND)
  const count = Math.ceil((perSecond * (warmupMs + durationMs + 2000)) / 1000) + window
  if (count > TRANSFERS_MAX)
    throw new UsageError(
      `that takes ${count} transfers, and the limit is ${TRANSFERS_MAX}; lower --duration or --rate`,
    )

  progress.say(`signing ${count} transfers`)
  return accounts.workload(chain.genesisHash, txBytes, count, nodeCount)
}
