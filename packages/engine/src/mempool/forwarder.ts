import { type PeerId, type Tx, txSize, type ValidatorIndex } from '@flexbft/core'
import { BUDGET_TXS_MIN } from '../consensus/block-budget.js'
import { coalesced } from '../lifecycle.js'
import type { Uses } from '../services.js'
import { TXS_PER_TURN } from './arrivals.js'
import type { Mempool, Pooled } from './mempool.js'

const MESSAGE_BYTES_MAX = 256 * 1024
/** A transaction that is still pooled this long after it was sent, and is not just queueing, was probably lost. */
const RESEND_MS = 1500

/** Passes transactions towards the leader, so that their bytes cross each link about once. */
export class Forwarder {
  /** The peer that brought the newest proposal first, and so lies on a short path to the leader. */
  upstream: PeerId | undefined
  private outbox: Pooled[] = []
  private readonly scheduleFlush: () => void

  constructor(
    private readonly services: Uses<'chain' | 'epoch' | 'signer' | 'store' | 'transport' | 'runtime'>,
    private readonly pool: Mempool,
    private readonly leader: () => ValidatorIndex,
  ) {
    this.scheduleFlush = coalesced(services.runtime, () => this.flush())
  }

  get isLeader(): boolean {
    return this.leader() === this.services.signer?.index
  }

  forward(pooled: Pooled): void {
    if (this.isLeader) return
    this.outbox.push(pooled)
    this.scheduleFlush()
  }

  /** For a new or restarted leader. What came from another validator is that one's to send again. */
  forwardAll(): void {
    const validators = new Set(
      this.services.transport.peers().flatMap(({ id, validator }) => (validator === undefined ? [] : id)),
    )
    const isOurs = ({ source }: Pooled): boolean =>
      source === undefined || !validators.has(source) || !this.hasLeaderPeer()
    for (const pooled of this.pool.all()) if (isOurs(pooled)) this.forward(pooled)
  }

  /** Behind full blocks, only one that was sent before `servedUpToMs` has missed its turn. */
  resendLost(nowMs: number, servedUpToMs: number): void {
    const { store } = this.services
    const { blockTxsMax, blockBytesMax } = this.services.epoch.params
    const { head } = store.blocks
    if (this.isLeader || this.pool.size.txs === 0) return
    const mayBeFull =
      head.header.txCount >= Math.min(BUDGET_TXS_MIN, blockTxsMax) / 2 ||
      (store.blocks.body(head)?.length ?? 0) >= blockBytesMax / 2

    for (const pooled of this.pool.all()) {
      if (mayBeFull && pooled.sentAtMs >= servedUpToMs) continue
      // One that stays deferred for minutes is sent ever less often.
      if (nowMs - pooled.sentAtMs >= Math.max(RESEND_MS, pooled.sentAtMs - pooled.addedAtMs))
        this.forward(pooled)
    }
  }

  /** Sends in messages that the peer can check in one turn. */
  send(peers: readonly PeerId[], pooled: readonly Pooled[], overdue: boolean): void {
    const { transport, runtime } = this.services
    const nowMs = runtime.monotonicMs()
    let txs: Tx[] = []
    let bytes = 0
    for (const [index, entry] of pooled.entries()) {
      entry.sentAtMs = nowMs
      txs.push(entry.tx)
      bytes += txSize(entry.tx)
      if (index < pooled.length - 1 && bytes < MESSAGE_BYTES_MAX && txs.length < TXS_PER_TURN) continue
      transport.send(peers, { type: 'txs', txs, overdue })
      txs = []
      bytes = 0
    }
  }

  hasLeaderPeer(): boolean {
    return this.leaderPeers().length > 0
  }

  leaderPeers(): PeerId[] {
    const leader = this.leader()
    return this.services.transport.peers().flatMap(({ id, validator }) => (validator === leader ? id : []))
  }

  /** The leader, or with no link to it the next node on the way. */
  destinations(): PeerId[] {
    const leaderPeers = this.leaderPeers()
    return leaderPeers.length > 0 ? leaderPeers : [this.nextHop() ?? []].flat()
  }

  private flush(): void {
    const { outbox } = this
    this.outbox = []
    if (this.isLeader) return

    const hop = this.hasLeaderPeer() ? undefined : this.nextHop()
    const pending = outbox.filter(
      (pooled) => this.pool.get(pooled.id) === pooled && (hop === undefined || pooled.source !== hop),
    )
    this.send(this.destinations(), pending, false)
  }

  private nextHop(): PeerId | undefined {
    const peers = this.services.transport.peers()
    const hop =
      peers.find(({ id }) => id === this.upstream) ?? peers.find(({ validator }) => validator !== undefined)
    return (hop ?? peers[0])?.id
  }
}
