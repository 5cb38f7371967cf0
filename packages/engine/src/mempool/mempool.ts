import type { IdentifiedTx } from '@flexbft/app'
import { type Hash, type Tx, txSize } from '@flexbft/core'

/**
 * - `overdue`: has waited too long somewhere, and goes first.
 * - `deferred`: the app asked for a retry.
 */
export type Queue = 'fresh' | 'overdue' | 'deferred'

export interface Size {
  txs: number
  bytes: number
}

/** Room that some transactions share. A transaction is charged to one or more quotas while it is pooled. */
export class Quota {
  readonly used: Size = { txs: 0, bytes: 0 }

  constructor(private readonly max: Readonly<Size>) {}

  fits(tx: Pick<Tx, 'payload'>): boolean {
    return this.used.txs < this.max.txs && this.used.bytes + txSize(tx) <= this.max.bytes
  }

  charge(tx: Pick<Tx, 'payload'>, sign: 1 | -1 = 1): void {
    this.used.txs += sign
    this.used.bytes += sign * txSize(tx)
  }
}

export interface Pooled extends IdentifiedTx {
  tx: Tx
  /** The peer it came from; undefined when it was submitted here. */
  readonly source: string | undefined
  /** Set when a caller submitted it here after a peer had brought it. */
  isAlsoSubmitted?: true
  readonly addedAtMs: number
  quotas: readonly Quota[]
  queue: Queue
  /** When it joined its queue. */
  queuedAtMs: number
  /** When it was last passed on. */
  sentAtMs: number
}

/** What a leader would like in its next block. */
export interface Wanted {
  readonly txs: number
  /** Transactions that became overdue by this time are urgent: they go in even past `txs`. */
  readonly urgentByMs: number
  readonly withDeferred: boolean
  /** Those in the block's parent, which stay pooled until it is certified. */
  readonly taken?: ReadonlySet<Hash>
}

/** Transactions that have passed the app's check and are in no certified block, oldest first. */
export class Mempool {
  readonly size: Size = { txs: 0, bytes: 0 }
  private readonly queues: Record<Queue, Map<Hash, Pooled>> = {
    fresh: new Map(),
    overdue: new Map(),
    deferred: new Map(),
  }

  get(id: Hash): Pooled | undefined {
    const { fresh, overdue, deferred } = this.queues
    return fresh.get(id) ?? overdue.get(id) ?? deferred.get(id)
  }

  count(queue: Queue): number {
    return this.queues[queue].size
  }

  /** In the order they joined it. */
  in(queue: Queue): IterableIterator<Pooled> {
    return this.queues[queue].values()
  }

  all(): Pooled[] {
    return [...this.in('overdue'), ...this.in('deferred'), ...this.in('fresh')]
  }

  /** Undefined when one of its quotas is full. The id must not be pooled already. */
  add(
    { id, tx }: IdentifiedTx,
    source: string | undefined,
    quotas: readonly Quota[],
    nowMs: number,
  ): Pooled | undefined {
    if (!quotas.every((quota) => quota.fits(tx))) return undefined

    const pooled: Pooled = {
      id,
      tx,
      source,
      quotas,
      queue: 'fresh',
      addedAtMs: nowMs,
      queuedAtMs: nowMs,
      sentAtMs: nowMs,
    }
    this.queues.fresh.set(id, pooled)
    this.account(pooled, 1)
    return pooled
  }

  /** To the back of a queue, which may be the one it is in. */
  move(pooled: Pooled, queue: Queue, nowMs: number): void {
    this.queues[pooled.queue].delete(pooled.id)
    pooled.queue = queue
    pooled.queuedAtMs = nowMs
    this.queues[queue].set(pooled.id, pooled)
  }

  /** Charges it to one more quota, if that has room. */
  charge(pooled: Pooled, quota: Quota): boolean {
    if (pooled.quotas.includes(quota)) return true
    if (!quota.fits(pooled.tx)) return false
    pooled.quotas = [...pooled.quotas, quota]
    quota.charge(pooled.tx)
    return true
  }

  remove(id: Hash): Pooled | undefined {
    const pooled = this.get(id)
    if (pooled === undefined) return undefined
    this.queues[pooled.queue].delete(id)
    this.account(pooled, -1)
    return pooled
  }

  /**
   * What to try in the next block. Nothing overtakes an overdue transaction, and only `max` holds back an urgent one,
   * which is what keeps an honest leader clear of blame under overload. Retries take at most half of a block that
   * others want.
   */
  select(max: Readonly<Size>, { txs, urgentByMs, withDeferred, taken }: Wanted): Pooled[] {
    const room = new Quota(max)
    const selected: Pooled[] = []
    const take = (queue: Queue, wantedTxs: number, share: number): boolean => {
      for (const pooled of this.in(queue)) {
        if (taken?.has(pooled.id)) continue
        const isUrgent = queue === 'overdue' && pooled.queuedAtMs <= urgentByMs
        const txsMax = isUrgent ? max.txs : Math.min(max.txs, wantedTxs)
        const isOverShare =
          room.used.txs + 1 > txsMax * share || room.used.bytes + txSize(pooled.tx) > max.bytes * share
        if (isOverShare) return false
        room.charge(pooled.tx)
        selected.push(pooled)
      }
      return true
    }

    if (!take('overdue', txs, 1)) return selected
    const overdueCount = selected.length
    if (withDeferred) take('deferred', txs, this.count('fresh') > 0 ? 0.5 : 1)
    // Most retries are put off again, and would leave the block short.
    take('fresh', txs + selected.length - overdueCount, 1)
    return selected
  }

  private account({ tx, quotas }: Pooled, sign: 1 | -1): void {
    this.size.txs += sign
    this.size.bytes += sign * txSize(tx)
    for (const quota of quotas) quota.charge(tx, sign)
  }
}
