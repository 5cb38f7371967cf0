import {
  type Attestation,
  type Broadcast,
  INTEREST_LEASE_MS,
  type PeerId,
  quietPeriodMs,
  type Rule,
  type ValidatorIndex,
} from '@flexbft/core'
import type { RuleWatch } from '../api.js'
import type { Uses } from '../services.js'

const RENEW_MS = INTEREST_LEASE_MS / 4
/** Until a quorum has answered, in case the interest was lost. */
const REPEAT_MS = 500
/** Interest outlasts the last watcher by this much, so that a client who polls finds it warm. */
const LINGER_MS = 5000
const READY_WAIT_MS_MAX = 3000
/** Past this many, durations that nobody is watching any more stop lingering. */
const LINGERING_MAX = 64

interface Watch {
  watchers: number
  releasedAtMs: number
  askedAtMs: number
  readonly readyByMs: number
  readonly answered: Map<ValidatorIndex, Attestation>
  readonly ready: Promise<void>
  markReady: (() => void) | undefined
}

const ALWAYS_READY: RuleWatch = { ready: Promise.resolve(), release: () => undefined }

/** Asks the validators, however far away, for the attestations that this node's `sync` clients need. */
export class RuleWatches {
  private readonly byDuration = new Map<number, Watch>()

  constructor(
    private readonly services: Uses<'validators' | 'transport' | 'runtime'>,
    /** Gives an interest to this node's own validator. */
    private readonly onInterest: (message: Broadcast) => void,
  ) {}

  watch(rule: Rule): RuleWatch {
    if (rule.kind !== 'sync') return ALWAYS_READY
    const watch = this.byDuration.get(quietPeriodMs(rule.deltaMs)) ?? this.begin(quietPeriodMs(rule.deltaMs))
    watch.watchers++

    let isReleased = false
    const release = (): void => {
      if (isReleased) return
      isReleased = true
      watch.watchers--
      watch.releasedAtMs = this.services.runtime.monotonicMs()
    }
    return { ready: watch.ready, release }
  }

  onAttestation(attestation: Attestation): void {
    const { validators } = this.services
    for (const [durationMs, watch] of this.byDuration) {
      if (watch.markReady === undefined || attestation.durationMs < durationMs) continue
      watch.answered.set(attestation.signer, attestation)
      if (validators.isQuorum(watch.answered.values())) settle(watch)
    }
  }

  /** Each epoch's validators must be asked. */
  onEpoch(): void {
    for (const [durationMs, watch] of this.byDuration) {
      watch.answered.clear()
      this.ask(durationMs, watch)
    }
  }

  onConnect(peer: PeerId): void {
    for (const durationMs of this.byDuration.keys())
      this.services.transport.send([peer], this.interest(durationMs))
  }

  tick(nowMs: number): void {
    for (const [durationMs, watch] of this.byDuration) {
      if (nowMs >= watch.readyByMs) settle(watch)
      const lingerMs = this.byDuration.size > LINGERING_MAX ? 0 : LINGER_MS
      if (watch.watchers === 0 && nowMs - watch.releasedAtMs >= lingerMs) {
        settle(watch)
        this.byDuration.delete(durationMs)
      } else if (nowMs - watch.askedAtMs >= (watch.markReady === undefined ? RENEW_MS : REPEAT_MS)) {
        this.ask(durationMs, watch)
      }
    }
  }

  stop(): void {
    for (const watch of this.byDuration.values()) settle(watch)
  }

  private begin(durationMs: number): Watch {
    const nowMs = this.services.runtime.monotonicMs()
    let markReady: (() => void) | undefined
    const ready = new Promise<void>((resolve) => {
      markReady = resolve
    })
    const readyByMs = nowMs + Math.min(durationMs + 1000, READY_WAIT_MS_MAX)
    const watch = {
      watchers: 0,
      releasedAtMs: nowMs,
      askedAtMs: nowMs,
      readyByMs,
      answered: new Map(),
      ready,
      markReady,
    }
    this.byDuration.set(durationMs, watch)
    this.services.runtime.afterArrivals(() => this.ask(durationMs, watch))
    return watch
  }

  private ask(durationMs: number, watch: Watch): void {
    const message = this.interest(durationMs)
    watch.askedAtMs = this.services.runtime.monotonicMs()
    this.services.transport.broadcast(message)
    this.onInterest(message)
  }

  private interest(durationMs: number): Broadcast {
    return { type: 'interest', durationMs, timeMs: this.services.runtime.wallMs() }
  }
}

function settle(watch: Watch): void {
  watch.markReady?.()
  watch.markReady = undefined
  watch.answered.clear()
}
