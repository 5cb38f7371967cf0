import {
  type BlockId,
  type ClientRule,
  INTEREST_LEASE_MS,
  type Peer,
  type PeerId,
  supports,
} from '@flexbft/core'
import type { RuleWatch } from '../api.js'
import type { Uses } from '../services.js'

const RENEW_MS = INTEREST_LEASE_MS / 4
/** A lease is passed on only if it ends this much later than the last one that was, which bounds a flood. */
const EXTENSION_MS_MIN = 2000
/** Each node takes this off what it passes on, so that a lease cannot go round for ever. */
const HOP_MS = 200
/** How long a reader waits for final votes to catch up. They may never do. */
const READY_WAIT_MS = 500

interface Wait {
  isCovered(): boolean
  end(): void
}

/**
 * Knows whether a client of any node waits for final votes, which validators otherwise sign seldom. A peer that has no
 * way to say so is taken to have such a client, and this node asks on its behalf.
 */
export class FinalInterest {
  private watchers = 0
  private wantedUntilMs = Number.NEGATIVE_INFINITY
  private sentUntilMs = Number.NEGATIVE_INFINITY
  /** Until then the newest final votes may be from before anybody wanted them. */
  private staleUntilMs = Number.NEGATIVE_INFINITY
  private readonly waits = new Set<Wait>()

  constructor(
    private readonly services: Uses<'epoch' | 'transport' | 'runtime' | 'events'>,
    private readonly committed: (rule: ClientRule) => BlockId,
    private readonly onWanted: () => void,
  ) {
    services.events.on('commit', (kind) => {
      if (kind === 'final') for (const wait of this.waits) if (wait.isCovered()) wait.end()
    })
  }

  get isWanted(): boolean {
    return this.services.runtime.monotonicMs() < this.wantedUntilMs
  }

  watch(rule: ClientRule): RuleWatch {
    this.watchers++
    this.renew()

    let isReleased = false
    const release = (): void => {
      if (!isReleased) this.watchers--
      isReleased = true
    }
    return { ready: this.caughtUp(rule), release }
  }

  receive(leaseMs: number, from: PeerId): void {
    this.extend(Math.min(leaseMs, INTEREST_LEASE_MS) - HOP_MS, from)
  }

  onConnect(peer: Peer): void {
    if (supports(peer, 'final-interest')) this.send([peer.id])
    else this.renew()
  }

  tick(): void {
    const hasSilentPeer = this.services.transport.peers().some((peer) => !supports(peer, 'final-interest'))
    if (this.watchers > 0 || hasSilentPeer) this.renew()
  }

  stop(): void {
    for (const wait of this.waits) wait.end()
  }

  private renew(): void {
    if (this.wantedUntilMs - this.services.runtime.monotonicMs() <= INTEREST_LEASE_MS - RENEW_MS)
      this.extend(INTEREST_LEASE_MS, undefined)
  }

  private extend(leaseMs: number, from: PeerId | undefined): void {
    const { transport, runtime } = this.services
    const nowMs = runtime.monotonicMs()
    if (leaseMs <= 0) return
    if (!this.isWanted) {
      this.staleUntilMs = nowMs + READY_WAIT_MS
      runtime.afterArrivals(this.onWanted)
    }
    this.wantedUntilMs = Math.max(this.wantedUntilMs, nowMs + leaseMs)
    if (this.wantedUntilMs < this.sentUntilMs + EXTENSION_MS_MIN) return

    this.sentUntilMs = this.wantedUntilMs
    this.send(
      transport
        .peers()
        .flatMap((peer) => (peer.id !== from && supports(peer, 'final-interest') ? peer.id : [])),
    )
  }

  private send(peers: readonly PeerId[]): void {
    const { transport, runtime } = this.services
    const leaseMs = Math.floor(this.wantedUntilMs - runtime.monotonicMs())
    if (leaseMs > HOP_MS) transport.send(peers, { type: 'final-interest', leaseMs })
  }

  /** Resolves when the rule covers what `quorum:qr` has committed by now, or has had its time to. */
  private caughtUp(rule: ClientRule): Promise<void> {
    const { epoch, runtime } = this.services
    const { committed, waits } = this
    const waitMs = this.staleUntilMs - runtime.monotonicMs()
    const { height } = committed({ kind: 'quorum', power: epoch.quorum, share: 'qr', checkpoint: epoch.id })
    const isCovered = (): boolean => committed(rule).height >= height
    if (waitMs <= 0 || isCovered()) return Promise.resolve()

    return new Promise((resolve) => {
      const end = (): void => {
        cancel()
        waits.delete(wait)
        resolve()
      }
      const cancel = runtime.after(waitMs, end)
      const wait = { isCovered, end }
      waits.add(wait)
    })
  }
}
