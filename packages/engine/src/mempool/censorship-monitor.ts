import type { Omission } from '@flexbft/app'
import { type Hash, type HeldBlock, required, TX_OVERHEAD_BYTES, txSize } from '@flexbft/core'
import type { Uses } from '../services.js'
import type { Forwarder } from './forwarder.js'
import { type Pooled, type Queue, Quota } from './mempool.js'
import { SPREAD_TXS_MAX } from './quotas.js'
import type { TxPool } from './tx-pool.js'

/** How many unfair blocks a transaction must sit out, past the bound, before the leader is blamed. */
const STRIKES_TO_BLAME = 2
const SUSPECTS_MAX = 4096
/** A refusal may rest on a block that has not come yet, so it is tried for this long. */
const SUSPECT_MS = 1000

interface Watch {
  /** It grew overdue here, and not by a peer's word. */
  readonly isOwn: boolean
  /** Since when it has been valid, and sent towards the leader, in this view. */
  readonly sinceMs: number
  strikes: number
}

/**
 * Looks after transactions that wait too long. One is tried against the head's state, and dropped if the app
 * refuses it. Otherwise it is sent as overdue, to the leader and later to every peer. An honest leader puts overdue
 * transactions first, oldest first, so one that stays out while blocks have room or carry others is being censored.
 */
export class CensorshipMonitor {
  private watches = new Map<Hash, Watch>()
  /** Transactions that a peer says were refused, with when it said so and the head that each was last tried on. */
  private readonly suspects = new Map<Hash, { readonly atMs: number; triedOn?: Hash }>()
  private triedAtMs = 0
  /** They take turns to go first, so that transactions which wait for ever cannot hide the others. */
  private readonly queues: Queue[] = ['deferred', 'fresh']

  constructor(
    private readonly services: Uses<
      'chain' | 'epoch' | 'signer' | 'store' | 'transport' | 'runtime' | 'timing'
    >,
    private readonly txs: TxPool,
    private readonly forwarder: Forwarder,
  ) {}

  /** A new leader, or this node's own absence, starts the count again. */
  reset(): void {
    this.watches.clear()
  }

  onRefusalHint(ids: readonly Hash[]): void {
    const nowMs = this.services.runtime.monotonicMs()
    for (const id of ids) {
      if (this.suspects.size < SUSPECTS_MAX && !this.suspects.has(id) && this.txs.pool.get(id) !== undefined)
        this.suspects.set(id, { atMs: nowMs })
    }
  }

  get hasSuspects(): boolean {
    return this.suspects.size > 0
  }

  /** The leader's word is not taken: a transaction is rejected only if it fails here too. */
  trySuspects(): void {
    const nowMs = this.services.runtime.monotonicMs()
    const { hash } = this.services.store.blocks.head
    const suspects: Pooled[] = []
    for (const [id, suspect] of this.suspects) {
      const pooled = this.txs.pool.get(id)
      if (pooled === undefined || nowMs - suspect.atMs > SUSPECT_MS) this.suspects.delete(id)
      else if (suspect.triedOn !== hash) suspects.push(pooled)
      suspect.triedOn = hash
    }
    this.txs.onOmitted(suspects.flatMap((pooled) => this.txs.trial([pooled]) ?? []))
  }

  /** Under overload there are always overdue transactions, so trying and spreading them has to be rare. */
  tick(nowMs: number): void {
    if (nowMs - this.triedAtMs < this.intervalMs) return
    this.triedAtMs = nowMs
    const valid = this.oldest(nowMs).flatMap((batch) => this.keepValid(batch, nowMs))

    const watches = new Map<Hash, Watch>()
    for (const pooled of valid) {
      const isOwn = pooled.queue !== 'overdue'
      if (isOwn) this.txs.pool.move(pooled, 'overdue', nowMs)
      watches.set(pooled.id, this.watches.get(pooled.id) ?? { isOwn, sinceMs: nowMs, strikes: 0 })
    }
    this.watches = watches
    this.send(valid, nowMs)
  }

  /** Whether the leader has shown itself a censor with this block, whose transactions are still pooled. */
  showsFault(block: HeldBlock, txIds: readonly Hash[]): boolean {
    const { store, runtime, timing } = this.services
    const { blockTxsMax, blockBytesMax } = this.services.epoch.params
    const { pool } = this.txs
    const boundMs = runtime.monotonicMs() - timing.censorshipMs
    const late = [...this.watches].filter(([id, { sinceMs }]) => sinceMs <= boundMs && !txIds.includes(id))
    if (late.length === 0) return false

    const bytes = (store.blocks.body(block)?.length ?? 0) + txIds.length * TX_OVERHEAD_BYTES
    const overdueAtMs = (id: Hash): number => {
      const pooled = pool.get(id)
      return pooled?.queue === 'overdue' ? pooled.queuedAtMs : Number.POSITIVE_INFINITY
    }
    const youngestMs = txIds.reduce(
      (latest, id) => Math.max(latest, overdueAtMs(id)),
      Number.NEGATIVE_INFINITY,
    )

    return late.some(([id, watch]) => {
      const pooled = pool.get(id)
      if (pooled === undefined) return false
      const hasRoom = txIds.length < blockTxsMax && bytes + txSize(pooled.tx) < blockBytesMax
      // The leader may have heard of the other a whole grace before this node did.
      const isOvertaken = youngestMs > pooled.queuedAtMs + this.overdueMs + this.graceMs
      return (hasRoom || isOvertaken) && ++watch.strikes >= STRIKES_TO_BLAME
    })
  }

  private get overdueMs(): number {
    return this.services.timing.censorshipMs / 2
  }

  private get intervalMs(): number {
    return this.overdueMs / 2
  }

  /** However busy, an honest leader takes an overdue transaction in its first block after `overdueMs`. */
  private get graceMs(): number {
    return this.overdueMs + this.intervalMs
  }

  /**
   * A validator that can tell the leader itself tells the others only after the grace. Otherwise overload would have
   * each send its backlog to every other. Other nodes spread at once, so that the grace is not repeated at each hop.
   */
  private send(overdue: readonly Pooled[], nowMs: number): void {
    const { forwarder, txs } = this
    const { signer, transport } = this.services
    const waits = signer !== undefined && (forwarder.isLeader || forwarder.hasLeaderPeer())
    const isInGrace = ({ queuedAtMs }: Pooled): boolean =>
      waits && nowMs < Math.max(queuedAtMs, txs.viewAtMs) + this.graceMs
    const toSpread = overdue.filter((pooled) => !isInGrace(pooled))
    const peers = transport.peers().map(({ id }) => id)

    forwarder.send(peers, toSpread, true)
    forwarder.send(forwarder.leaderPeers(), overdue.filter(isInGrace), true)
  }

  /**
   * Up to a block's worth of those that peers call overdue, and another of those that have grown overdue here.
   * With one shared room, a censor could keep it full of its own and no other would ever be watched.
   */
  private oldest(nowMs: number): Pooled[][] {
    const { pool } = this.txs
    const overdue = [...pool.in('overdue')]
    const isOwn = ({ id }: Pooled): boolean => this.watches.get(id)?.isOwn === true
    const aged = (queue: Queue): Pooled[] => this.blockOf(pool.in(queue), nowMs - this.overdueMs)
    const own = [...overdue.filter(isOwn), ...this.queues.reverse().flatMap(aged)]
    const others = overdue.filter((pooled) => !isOwn(pooled))
    return [this.blockOf(others, nowMs), this.blockOf(own, nowMs)].filter((batch) => batch.length > 0)
  }

  /** The first few, as far as they fit in a block and joined their queue by `queuedByMs`. */
  private blockOf(queue: Iterable<Pooled>, queuedByMs: number): Pooled[] {
    const { blockTxsMax, blockBytesMax } = this.services.epoch.params
    const room = new Quota({ txs: Math.min(SPREAD_TXS_MAX, blockTxsMax), bytes: blockBytesMax })
    const batch: Pooled[] = []
    for (const pooled of queue) {
      if (!room.fits(pooled.tx) || pooled.queuedAtMs > queuedByMs) break
      room.charge(pooled.tx)
      batch.push(pooled)
    }
    return batch
  }

  /** Tries them in order, since one may need another before it. */
  private keepValid(batch: readonly Pooled[], nowMs: number): Pooled[] {
    const omitted = this.txs.trial(batch)
    // Slow inputs can keep trials resting, which must not clear a leader of what it has left out so far.
    if (omitted === undefined) return batch.filter(({ id }) => this.watches.has(id))

    // A refusal that is only due to another pending transaction is for the leader to make. One is always tried alone:
    // if the trial above was slow, waiting out the rest after it would never confirm any.
    let triedAlone = 0
    const confirmed = omitted.map((omission): Omission => {
      if (omission.kind !== 'refused') return omission
      const pooled = required(this.txs.pool.get(omission.id), 'a transaction just tried')
      const hasWaited = nowMs - pooled.addedAtMs >= this.services.timing.censorshipMs
      const [alone] = (hasWaited && this.txs.trial([pooled], { skipsRest: triedAlone++ === 0 })) || []
      return alone?.kind === 'refused' ? omission : { ...omission, kind: 'deferred' }
    })
    this.txs.onOmitted(confirmed)

    const omittedIds = new Set(omitted.map(({ id }) => id))
    return batch.filter(({ id }) => !omittedIds.has(id) && this.txs.pool.get(id) !== undefined)
  }
}
