import { type BlockRef, extendsBlock, type Hash } from '@flexbft/core'
import type { EngineApi, PoolStatus } from '@flexbft/engine'
import { CallerQuota } from '../admission/caller-quota.js'
import type { Caller } from '../admission/callers.js'
import { ApiError } from '../http/errors.js'
import { type Inclusion, locateTx } from '../locate-tx.js'
import type { RuleFeed } from './rule-feed.js'

export type Dropped = Exclude<PoolStatus, { status: 'pending' }>
export type WaitEnd =
  ({ readonly status: 'committed' } & Inclusion) | Dropped | { readonly status: 'timeout' }

export interface Wait {
  /** Rejects when the engine goes away or cannot be read. */
  readonly ended: Promise<WaitEnd>
  /** Ends it as a timeout would. */
  cancel(): void
}

interface Waiter {
  readonly id: Hash
  readonly caller: Caller
  readonly feed: RuleFeed
  /** The blocks, on any fork, that are known to hold the transaction. */
  readonly blocks: Hash[]
  end(end: WaitEnd | Error): void
}

/** The waiters under one rule whose transactions are in one block, with each one's position there. */
interface Group {
  readonly block: BlockRef
  readonly indexes: Map<Waiter, number>
}

/**
 * Requests that wait for a transaction to commit. A waiter listens for its id to the end, and ends when any
 * block that holds it is committed. So one whose fork is abandoned simply goes on waiting.
 */
export class Waiters {
  private readonly byId = new Map<Hash, Set<Waiter>>()
  private readonly groups = new Map<RuleFeed, Map<Hash, Group>>()
  private readonly quota: CallerQuota
  private count = 0

  constructor(
    private readonly engine: EngineApi,
    private readonly waitersMax: () => number,
  ) {
    this.quota = new CallerQuota(waitersMax, 'waiting requests')
  }

  get size(): number {
    return this.count
  }

  awaits(id: Hash): boolean {
    return this.byId.has(id)
  }

  /** For callers to ask before they submit, so that a 429 means that nothing was taken. */
  checkRoom(caller: Caller): void {
    this.quota.checkRoom(caller)
    if (this.count < this.waitersMax()) return
    const cause = `${this.waitersMax()} requests are already waiting at this node`
    throw new ApiError('full', `${cause}; send without a rule and follow /v1/events, or try again later`)
  }

  /**
   * The caller holds `feed` until the wait has ended. This runs outside the read scheduler, so it searches only
   * within `txWindow`; `older` is what the caller has found beyond that.
   */
  wait(feed: RuleFeed, caller: Caller, id: Hash, timeoutMs: number, older?: Inclusion): Wait {
    const inclusion = locateTx(this.engine, feed.rule, id) ?? older
    const known = this.endKnown(feed, id, inclusion)
    if (known !== undefined) return { ended: Promise.resolve(known), cancel() {} }

    let end: Waiter['end'] = () => {}
    const ended = new Promise<WaitEnd>((resolve, reject) => {
      end = (outcome) => {
        clearTimeout(timer)
        this.remove(waiter)
        if (outcome instanceof Error) reject(outcome)
        else resolve(outcome)
      }
    })
    const waiter: Waiter = { id, caller, feed, blocks: [], end }
    const cancel = (): void => end({ status: 'timeout' })
    const timer = setTimeout(cancel, timeoutMs)

    this.byId.set(id, (this.byId.get(id) ?? new Set<Waiter>()).add(waiter))
    this.count++
    this.quota.add(caller)
    if (inclusion !== undefined) this.place(waiter, inclusion)
    return { ended, cancel }
  }

  onCertified(block: BlockRef, txIds: readonly Hash[]): void {
    for (const [index, id] of txIds.entries()) {
      const waiters = this.byId.get(id)
      if (waiters === undefined) continue
      for (const waiter of waiters) this.place(waiter, { block, index })
    }
  }

  onDropped(id: Hash, dropped: Dropped): void {
    if (this.engine.poolStatus(id)?.status === 'pending') return
    for (const waiter of this.byId.get(id) ?? []) {
      if (locateTx(this.engine, waiter.feed.rule, id) === undefined) waiter.end(dropped)
    }
  }

  onCommitted(feed: RuleFeed): void {
    const groups = this.groups.get(feed)
    if (groups === undefined) return

    const committed = this.engine.committed(feed.rule)
    for (const { block, indexes } of groups.values()) {
      if (!this.covers(committed, block)) continue
      for (const [waiter, index] of indexes) waiter.end({ status: 'committed', block, index })
    }
  }

  /** Those of one feed, or of all. */
  failAll(error: Error, feed?: RuleFeed): void {
    for (const waiters of this.byId.values()) {
      for (const waiter of waiters) if (feed === undefined || waiter.feed === feed) waiter.end(error)
    }
  }

  private endKnown(feed: RuleFeed, id: Hash, inclusion: Inclusion | undefined): WaitEnd | undefined {
    if (inclusion === undefined) {
      const pooled = this.engine.poolStatus(id)
      return pooled?.status === 'pending' ? undefined : pooled
    }
    const committed = this.covers(this.engine.committed(feed.rule), inclusion.block)
    return committed ? { status: 'committed', ...inclusion } : undefined
  }

  private covers(committed: BlockRef, block: BlockRef): boolean {
    return block.height <= committed.height && extendsBlock(this.engine.blocks, committed, block)
  }

  private place(waiter: Waiter, { block, index }: Inclusion): void {
    const groups = this.groups.get(waiter.feed) ?? new Map<Hash, Group>()
    const group = groups.get(block.hash) ?? { block, indexes: new Map() }
    this.groups.set(waiter.feed, groups.set(block.hash, group))
    group.indexes.set(waiter, index)
    waiter.blocks.push(block.hash)
  }

  private remove(waiter: Waiter): void {
    const sameId = this.byId.get(waiter.id)
    if (!sameId?.delete(waiter)) return
    if (sameId.size === 0) this.byId.delete(waiter.id)
    this.count--
    this.quota.remove(waiter.caller)

    const groups = this.groups.get(waiter.feed)
    for (const hash of waiter.blocks) {
      const indexes = groups?.get(hash)?.indexes
      indexes?.delete(waiter)
      if (indexes?.size === 0) groups?.delete(hash)
    }
    if (groups?.size === 0) this.groups.delete(waiter.feed)
  }
}
