import {
  type BlockId,
  type BlockRef,
  type Hash,
  type HeldBlock,
  type Log,
  type Rule,
  RuleError,
} from '@flexbft/core'
import type { EngineApi } from '@flexbft/engine'
import { Housekeeping } from '@flexbft/network'
import { LRUCache } from 'lru-cache'
import { CallerQuota } from './admission/caller-quota.js'
import type { Caller } from './admission/callers.js'
import type { ApiLimits } from './admission/limits.js'
import { ReadScheduler } from './admission/read-scheduler.js'
import { SlowInputs } from './admission/slow-inputs.js'
import { BlockContents } from './block-contents.js'
import { ApiError, toApiError } from './http/errors.js'
import { type RuleFeed, RuleFeeds } from './subscriptions/rule-feed.js'
import { type Dropped, Waiters } from './subscriptions/waiters.js'

const FRAME_BYTES_KEPT_MAX = 4 * 1024 * 1024

/**
 * All that the API keeps for one run of the engine, and no longer. The engine's listeners run inside
 * consensus, so they only take notes, and the work is done afterwards, once for each rule.
 */
export class ApiSession {
  readonly contents: BlockContents
  readonly feeds: RuleFeeds
  readonly waiters: Waiters
  readonly housekeeping: Housekeeping
  readonly scheduler = new ReadScheduler()
  readonly slowInputs = new SlowInputs()
  /** Encoded events, for subscribers that ask for the same. */
  readonly frames = new LRUCache<string, Buffer>({ maxSize: FRAME_BYTES_KEPT_MAX })
  readonly streams = new Set<{ end(error: ApiError): void }>()
  readonly streamQuota: CallerQuota

  closedBy: ApiError | undefined
  private certified: [BlockRef, readonly Hash[]][] = []
  private dropped = new Map<Hash, Dropped>()
  private readonly movedKinds = new Set<Rule['kind']>()
  private reorganized = false
  private flushing: NodeJS.Immediate | undefined

  constructor(
    readonly engine: EngineApi,
    readonly limits: ApiLimits,
    readonly log: Log,
  ) {
    this.housekeeping = new Housekeeping(log)
    this.contents = new BlockContents(engine.blocks)
    this.feeds = new RuleFeeds(engine, limits.rulesMax, this.housekeeping)
    this.waiters = new Waiters(engine, () => limits.waitersMax)
    this.streamQuota = new CallerQuota(() => limits.subscribersMax, 'event streams')
    this.listen('on')
  }

  /** To be called after every `await`, since an engine that has gone must not be read. */
  checkOpen(): void {
    if (this.closedBy !== undefined) throw this.closedBy
  }

  /** Runs a read in its turn. */
  read<T>(task: () => T): Promise<T> {
    return this.scheduler.run(() => {
      this.checkOpen()
      return task()
    })
  }

  /** Runs a read in its turn, once the rule's evidence is fresh. */
  async readUnder<T>(rule: Rule, caller: Caller, task: (committed: BlockId) => T): Promise<T> {
    this.checkOpen()
    const feed = this.feeds.acquire(rule, caller)
    try {
      await feed.ready
      return await this.read(() => task(this.engine.committed(rule)))
    } finally {
      feed.release(caller)
    }
  }

  close(reason: string): void {
    this.closedBy = new ApiError('unavailable', reason)
    this.listen('off')
    clearImmediate(this.flushing)
    this.endCallers(this.closedBy)
    this.feeds.close()
  }

  private listen(method: 'on' | 'off'): void {
    const { events } = this.engine
    events[method]('certified', this.onCertified)
    events[method]('reorg', this.onReorg)
    events[method]('commit', this.onCommit)
    events[method]('dropped', this.onDropped)
  }

  private readonly onCertified = (block: HeldBlock, txIds: readonly Hash[]): void => {
    this.contents.noteIds(block, txIds)
    if (this.waiters.size === 0 || txIds.length === 0) return
    this.certified.push([block, txIds])
    this.flushSoon()
  }

  private readonly onReorg = (): void => {
    this.reorganized = true
    this.flushSoon()
  }

  private readonly onCommit = (kind: Rule['kind']): void => {
    this.movedKinds.add(kind)
    this.flushSoon()
  }

  private readonly onDropped = (id: Hash, status: Dropped): void => {
    this.slowInputs.onDropped(id, status.reason)
    if (!this.waiters.awaits(id)) return
    this.dropped.set(id, status)
    this.flushSoon()
  }

  private flushSoon(): void {
    if (this.waiters.size + this.streams.size === 0) return
    this.flushing ??= setImmediate(() => {
      this.flushing = undefined
      try {
        this.flush()
      } catch (error) {
        this.log.error({ err: error }, 'could not tell waiting callers of a commit')
        this.endCallers(toApiError(error))
      }
    })
  }

  private flush(): void {
    const { certified, dropped, movedKinds, reorganized } = this
    this.certified = []
    this.dropped = new Map()
    this.reorganized = false

    for (const feed of this.feeds.all()) this.endIfOutdated(feed)
    for (const [block, txIds] of certified) this.waiters.onCertified(block, txIds)
    for (const [id, status] of dropped) this.waiters.onDropped(id, status)

    for (const feed of this.feeds.all()) {
      if (!reorganized && certified.length === 0 && !movedKinds.has(feed.rule.kind)) continue
      this.waiters.onCommitted(feed)
      for (const listener of feed.listeners) listener()
    }
    movedKinds.clear()
  }

  /** Its event streams find out for themselves. */
  private endIfOutdated(feed: RuleFeed): void {
    try {
      this.engine.position(feed.rule)
    } catch (error) {
      if (!(error instanceof RuleError)) throw error
      this.waiters.failAll(toApiError(error), feed)
    }
  }

  private endCallers(error: ApiError): void {
    this.waiters.failAll(error)
    for (const stream of this.streams) stream.end(error)
  }
}
