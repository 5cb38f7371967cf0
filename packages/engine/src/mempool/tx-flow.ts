import type { AppError } from '@flexbft/app'
import type { Hash, Height, HeldBlock, Peer, PeerId, ValidatorIndex } from '@flexbft/core'
import { coalesced } from '../lifecycle.js'
import type { Uses } from '../services.js'
import { CensorshipMonitor } from './censorship-monitor.js'
import { Disputes } from './disputes.js'
import { Forwarder } from './forwarder.js'
import { LeaderSpeed } from './leader-speed.js'
import { TxPool } from './tx-pool.js'

const SWEEP_INTERVAL_MS = 1000

/** A transaction's way from the mempool of any node to the leader's. */
export class TxFlow {
  readonly txs: TxPool
  readonly forwarder: Forwarder
  readonly disputes: Disputes
  readonly speed: LeaderSpeed
  private readonly overdue: CensorshipMonitor
  private readonly scheduleSuspects: () => void
  private sweptAtMs = 0

  constructor(
    services: Uses<
      | 'chain'
      | 'epoch'
      | 'validators'
      | 'log'
      | 'signer'
      | 'execution'
      | 'store'
      | 'transport'
      | 'runtime'
      | 'timing'
      | 'mempool'
      | 'events'
      | 'follow'
    >,
    private readonly leader: () => ValidatorIndex,
    /** Called on the leader when there is something to propose. */
    private readonly onWork: () => void,
    onAppError: (height: Height, error: AppError) => void,
  ) {
    this.txs = new TxPool(
      services,
      (pooled) => (this.forwarder.isLeader ? onWork() : this.forwarder.forward(pooled)),
      onAppError,
    )
    this.forwarder = new Forwarder(services, this.txs.pool, leader)
    this.overdue = new CensorshipMonitor(services, this.txs, this.forwarder)
    this.disputes = new Disputes(services, this.txs)
    this.speed = new LeaderSpeed(services, this.txs, this.forwarder)
    this.scheduleSuspects = coalesced(services.runtime, () => this.overdue.trySuspects())
  }

  /** A hint costs an execution, so it is taken only from where transactions are sent. */
  onRefusalHint(ids: readonly Hash[], from: PeerId): void {
    if (!this.forwarder.destinations().includes(from)) return
    this.overdue.onRefusalHint(ids)
    this.scheduleSuspects()
  }

  /** Returns whether the block shows its leader to be censoring. */
  onCanonical(block: HeldBlock, txIds: readonly Hash[]): boolean {
    const isCensored = this.overdue.showsFault(block, txIds)
    this.txs.onIncluded(txIds)
    this.disputes.onIncluded(txIds)
    if (this.overdue.hasSuspects) this.scheduleSuspects()
    return isCensored
  }

  onView(): void {
    this.txs.onView()
    this.onAbsence()
    this.forwarder.forwardAll()
  }

  /** Who disputed what was counted in the last set's power. */
  onEpoch(): void {
    this.disputes.reset()
    this.txs.checkAgain()
    this.onView()
  }

  /** What happened before is not to be held against the leader. */
  onAbsence(): void {
    this.overdue.reset()
    this.speed.reset()
  }

  onConnect(peer: Peer): void {
    if (peer.validator === this.leader()) this.forwarder.forwardAll()
  }

  /** A node that is behind cannot tell which of its transactions are still waiting. */
  tick(nowMs: number, isBehind: boolean): void {
    if (isBehind) this.onAbsence()
    else this.overdue.tick(nowMs)
    this.speed.tick(nowMs)
    this.txs.tick()
    if (this.forwarder.isLeader && this.txs.hasPending) this.onWork()
    if (nowMs - this.sweptAtMs < SWEEP_INTERVAL_MS) return

    this.sweptAtMs = nowMs
    this.txs.sweep()
    if (!isBehind) this.forwarder.resendLost(nowMs, this.txs.servedUpToMs)
  }
}
