/** One node's Prometheus metrics. Counters belong to the node, so they run on when its engine is replaced. */
import type { Chain, Log } from '@flexbft/core'
import { Housekeeping, type NetworkStats } from '@flexbft/network'
import { Registry } from 'prom-client'
import type { EngineSlot } from '../api/source.js'
import type { Diagnosis } from '../diagnosis/diagnosis.js'
import { CommitLatency } from './commit-latency.js'
import { registerDisk } from './disk.js'
import { EventCounts } from './event-counts.js'
import { registerFindings } from './findings.js'
import { MissedVotes } from './missed-votes.js'
import { registerNetwork } from './network.js'
import { registerProcess } from './process.js'
import { reportedRules } from './rules.js'
import { registerStatus } from './status.js'

/** Often enough to catch a stall, and seldom enough to leave an idle node idle. */
const TICK_MS = 250

export interface MetricsOptions {
  readonly chain: Chain
  readonly slot: EngineSlot
  readonly network: () => NetworkStats
  readonly diagnosis: Pick<Diagnosis, 'findings' | 'clockOffsetMs'>
  readonly dataFolder: string
  /** Reported besides the standard ones. */
  readonly rules: readonly string[]
  readonly checkpoint?: string | undefined
  readonly log: Log
}

export interface Metrics {
  /** In Prometheus's text format. */
  text(): Promise<string>
  stop(): void
}

export function startMetrics({
  chain,
  slot,
  network,
  diagnosis,
  dataFolder,
  rules: extra,
  checkpoint,
  log,
}: MetricsOptions): Metrics {
  const rules = reportedRules(extra, chain, checkpoint)
  const registry = new Registry()
  registerStatus(registry, slot, chain, rules)
  const missedVotes = new MissedVotes(registry, chain)
  const followers = [new EventCounts(registry), new CommitLatency(registry, rules), missedVotes]
  registerFindings(registry, diagnosis)
  registerNetwork(registry, network)
  registerDisk(registry, dataFolder)
  const loopDelay = registerProcess(registry)

  let followed: EngineSlot['engine']
  let releases: (() => void)[] = []
  const follow = (engine: EngineSlot['engine']): void => {
    if (engine === followed) return
    for (const release of releases) release()
    followed = engine
    releases = engine === undefined ? [] : followers.map((follower) => follower.follow(engine))
  }
  const onChange = (): void => follow(slot.engine)
  slot.on('change', onChange)
  onChange()

  let tickedAtMs = performance.now()
  const timer = new Housekeeping(log)
    .every(TICK_MS, 'count missed votes', () => {
      const nowMs = performance.now()
      loopDelay.observe(Math.max(0, nowMs - tickedAtMs - TICK_MS) / 1000)
      tickedAtMs = nowMs
      if (followed !== undefined) missedVotes.count(followed, nowMs)
    })
    .unref()

  return {
    text: () => registry.metrics(),
    stop(): void {
      clearInterval(timer)
      slot.off('change', onChange)
      follow(undefined)
    },
  }
}
