/** Observes one run of the engine. One look cannot tell a validator that is late from one that has stopped. */
import { accusedBy, compareRank, type Hash, type Now, parseClientRule, type Timing } from '@flexbft/core'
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
  private boundary: InternalFacts['boundary']
  private epochId: Hash | undefined
  private lockedElsewhere: InternalFacts['lockedElsewhere'] = []

  constructor(
    readonly engine: EngineApi,
    private readonly timing: Pick<Timing, 'timeoutMs' | 'clockSkewMs'>,
    private readonly checkpoint?: string,
  ) {
    this.clock = new ClockWatch(timing.clockSkewMs)
    this.firstHead = engine.blocks.head.hash
    this.lastHead = this.firstHead
  }

  /** Reads the store, so it is done on a timer and not for each caller. */
  readStore(): void {
    const { blocks, epochs } = this.engine
    this.boundary = this.findBoundary()
    this.lockedElsewhere = this.engine.finalVotes().flatMap(({ signer, block }) => {
      // This node may yet follow a fork that outranks its head.
      const canonical =
        epochs.current.owns(blocks.head.header) && compareRank(block, blocks.head) < 0
          ? blocks.hashAt(blocks.head, block.height)
          : undefined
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
    const { current: epoch } = engine.epochs
    const network = networkReplyOf(epoch, networkInfo)
    const connected = new Set([status.validator, ...network.peers.map(({ validator }) => validator)])
    const isLate =
      hasAdvanced && epoch.owns(head.header) && clock.lateMs > timing.clockSkewMs + status.timeoutMs
    return {
      status: statusReplyOf(engine, status, networkInfo),
      network,
      hasAdvanced,
      validators: epoch.validators.members.map(({ name, power }, index) => ({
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
        lateLeader: isLate
          ? { index: epoch.validators.leaderOf(head.view), lateMs: clock.lateMs }
          : undefined,
        accused: [...new Set(accusedNow(engine))].sort((a, b) => a - b),
        lockedElsewhere: this.lockedElsewhere,
        boundary: this.boundary,
        missingApp: status.missingApp,
        viewChanges: status.viewChanges.flatMap(({ timeMs, cause }) =>
          Math.abs(now.wallMs - timeMs) < MINUTE_MS ? cause : [],
        ),
      },
    }
  }

  /** The first of the two strictest rules that has waited at the end of an epoch for longer than is usual. */
  private findBoundary(): InternalFacts['boundary'] {
    const { engine, checkpoint, timing } = this
    const { epochs, chain } = engine
    const start = (checkpoint === undefined ? undefined : epochs.find(checkpoint)) ?? chain.firstEpoch
    for (const rule of ['quorum:100%', 'final:100%']) {
      const { epoch, obstacle } = engine.position(parseClientRule(rule, start))
      const end = epochs.endOf(epoch)
      if (!obstacle || !end || Date.now() - end.leftAtMs < WATCH_TIMEOUTS * timing.timeoutMs) continue
      const names = obstacle.missing.map((index) => epoch.validators.members[index]?.name ?? '')
      const nextId = epochs.at(epoch.number + 1)?.id ?? ''
      return { rule, epoch: epoch.number, nextId, lacks: obstacle.lacks, names }
    }
    return undefined
  }

  private update({ syncing, headAgeMs, lastVotes }: EngineStatus, now: Now): void {
    const { head } = this.engine.blocks
    const { id, validators } = this.engine.epochs.current
    // The indexes are another set's now, and none of its members has had the time to be silent.
    if (this.epochId !== undefined && this.epochId !== id)
      this.votes.splice(
        0,
        this.votes.length,
        ...validators.members.map(() => ({ hash: undefined, atMs: now.monotonicMs })),
      )
    this.epochId = id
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

/** Those of the current validators against whose keys there is evidence, from any epoch. */
function accusedNow(engine: EngineApi): number[] {
  return engine.evidence().flatMap(({ epoch, evidence }) => {
    const key = epoch.validators.members[accusedBy(epoch, evidence)]?.publicKey
    return engine.epochs.current.validators.indexOf(key) ?? []
  })
}
