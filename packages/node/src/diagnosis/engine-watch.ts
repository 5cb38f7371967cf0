/** Observes one run of the engine. One look cannot tell a validator that is late from one that has stopped. */
import { accusedBy, compareRank, type Hash, type Now, type Timing } from '@flexbft/core'
import type { EngineApi, EngineStatus } from '@flexbft/engine'
import type { NetworkInfo } from '../api/source.js'
import { networkReplyOf, statusReplyOf } from '../api/status-replies.js'
import { ClockWatch } from './clock-watch.js'
import { type InternalFacts, type Observation, WATCH_TIMEOUTS } from './observation.js'

const READY_TIMEOUTS = 3
const MINUTE_MS = 60_000

export class EngineWatch {
  private readonly clock: ClockWatch
  private readonly startMs = performance.now()
  private readonly firstHead: Hash
  private lastHead: Hash
  private wasSyncing = false
  private readonly votes: { readonly hash: Hash | undefined; readonly atMs: number }[] = []
  private lockedElsewhere: InternalFacts['lockedElsewhere'] = []

  constructor(
    readonly engine: EngineApi,
    private readonly timing: Pick<Timing, 'timeoutMs' | 'clockSkewMs'>,
  ) {
    this.clock = new ClockWatch(timing.clockSkewMs)
    this.firstHead = engine.blocks.head.hash
    this.lastHead = this.firstHead
  }

  /** Reads the store, so it is done on a timer and not for each caller. */
  readFinalVotes(): void {
    const { blocks } = this.engine
    this.lockedElsewhere = this.engine.finalVotes().flatMap(({ signer, block }) => {
      // This node may yet follow a fork that outranks its head.
      const canonical =
        compareRank(block, blocks.head) < 0 ? blocks.hashAt(blocks.head, block.height) : undefined
      return canonical === undefined || canonical === block.hash
        ? []
        : { index: signer, height: block.height }
    })
  }

  observe(networkInfo: NetworkInfo): Observation {
    const { engine, timing, clock, votes } = this
    const now = { wallMs: Date.now(), monotonicMs: performance.now() }
    const status = engine.status()
    const { head } = engine.blocks
    this.update(status, now)

    const watchMs = WATCH_TIMEOUTS * timing.timeoutMs
    const hasAdvancedSinceStart = head.hash !== this.firstHead
    const hasAdvanced = hasAdvancedSinceStart && status.headAgeMs < watchMs
    const connected = new Set([status.validator, ...networkInfo.peers.map(({ validator }) => validator)])
    const isLate = hasAdvanced && clock.lateMs > timing.clockSkewMs + status.timeoutMs
    return {
      status: statusReplyOf(engine, status, networkInfo),
      network: networkReplyOf(networkInfo),
      hasAdvanced,
      validators: engine.chain.genesis.validators.map(({ name, power }, index) => ({
        name,
        power,
        connected: connected.has(index),
        lastVote: status.lastVotes[index] ?? null,
        isSilent: now.monotonicMs - (votes[index]?.atMs ?? this.startMs) > watchMs,
      })),
      internal: {
        genesisTimeMs: engine.chain.genesisHeader.timeMs,
        hasAdvancedSinceStart,
        isWatchOver: status.headAgeMs >= watchMs,
        stalledAfterMs: READY_TIMEOUTS * timing.timeoutMs,
        forkedAway: status.forkedAway,
        appTrouble: status.appTrouble,
        clockOffsetMs: clock.offsetMs(head.height > 0 ? head.header.timeMs : undefined, now),
        lateLeader: isLate ? { index: engine.chain.leaderOf(head.view), lateMs: clock.lateMs } : undefined,
        accused: [...new Set(engine.evidence().map((each) => accusedBy(engine.chain, each)))].sort(
          (a, b) => a - b,
        ),
        lockedElsewhere: this.lockedElsewhere,
        viewChanges: status.viewChanges.flatMap(({ timeMs, cause }) =>
          Math.abs(now.wallMs - timeMs) < MINUTE_MS ? cause : [],
        ),
      },
    }
  }

  private update({ syncing, headAgeMs, lastVotes }: EngineStatus, now: Now): void {
    const { head } = this.engine.blocks
    if (syncing) this.clock.onCatchingUp()
    else if (head.hash !== this.lastHead && !this.wasSyncing)
      this.clock.onNewBlock(head.header.timeMs, headAgeMs, now)
    this.lastHead = head.hash
    this.wasSyncing = syncing

    for (const [index, vote] of lastVotes.entries())
      if (vote?.hash !== this.votes[index]?.hash)
        this.votes[index] = { hash: vote?.hash, atMs: now.monotonicMs }
  }
}
