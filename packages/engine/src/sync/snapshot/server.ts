import {
  type BlockRef,
  type CommitProof,
  type OutcomeText,
  parentOf,
  parseClientRule,
  type Request,
  RuleError,
  required,
  SNAPSHOT_LIMITS,
  type SnapshotBlock,
  type SnapshotRequest,
  type SnapshotResponse,
} from '@flexbft/core'
import type { Store } from '@flexbft/storage'
import type { EngineApi } from '../../api.js'
import type { Runtime } from '../../ports.js'
import { sleep } from '../../sleep.js'

/** Serving rests this many times as long as it worked, so consensus keeps three quarters of the thread. */
const REST_FACTOR = 3
const WAITING_REQUESTS_MAX = 64
/** A single block may be larger. */
const RESPONSE_BYTES_MAX = 2 * 1024 * 1024
/** Each makes the validators sign attestations of one more duration. */
const SYNC_OFFERS_AT_ONCE_MAX = 2

function sizeOf(outcome: OutcomeText): number {
  return 1 + Buffer.byteLength(outcome)
}

export function isSnapshotRequest(request: Request): request is SnapshotRequest {
  return request.type.startsWith('snapshot-')
}

/** Answers peers that take a snapshot, one request at a time. */
export class SnapshotServer {
  private queue: Promise<unknown> = Promise.resolve()
  private waiting = 0
  private restUntilMs = 0
  private syncOffers = 0

  constructor(
    private readonly engine: Pick<EngineApi, 'chain' | 'committed' | 'prove' | 'watch'>,
    private readonly store: Store,
    private readonly runtime: Runtime,
    private readonly isServing: () => boolean,
  ) {}

  async answer(request: SnapshotRequest): Promise<SnapshotResponse> {
    const { type } = request
    const { snapshots } = this.store
    switch (type) {
      case 'snapshot-offer':
        return { type, proof: (await this.offer(request.rule)) ?? null }
      case 'snapshot-state':
        return {
          type,
          chunk: (await this.inTurn(() => snapshots.chunk(request.block, request.path))) ?? null,
        }
      case 'snapshot-blocks':
        return { type, blocks: (await this.inTurn(() => this.blocksFrom(request.tip))) ?? [] }
      case 'snapshot-outcomes':
        return {
          type,
          outcomes: (await this.inTurn(() => this.outcomesOf(request.block, request.fromIndex))) ?? [],
        }
      case 'snapshot-ancestry':
        return {
          type,
          path: (await this.inTurn(() => snapshots.ancestry(request.block, request.tip))) ?? null,
        }
    }
  }

  private async offer(ruleText: string): Promise<CommitProof | undefined> {
    const { engine, store } = this
    try {
      const rule = parseClientRule(ruleText, engine.chain.firstEpoch)
      const prove = (): CommitProof | undefined => {
        const block = engine.committed(rule)
        return store.state.at(block) && engine.prove(rule, block)
      }
      if (rule.kind !== 'sync') return await this.inTurn(prove)
      if (!this.isServing() || this.syncOffers >= SYNC_OFFERS_AT_ONCE_MAX) return undefined

      const watch = engine.watch(rule)
      this.syncOffers++
      return await watch.ready
        .then(() => this.inTurn(prove))
        .finally(() => {
          this.syncOffers--
          watch.release()
        })
    } catch (error) {
      if (error instanceof RuleError) return undefined
      throw error
    }
  }

  private blocksFrom(tip: BlockRef): SnapshotBlock[] {
    const { blocks } = this.store
    const found: SnapshotBlock[] = []
    // Only certified blocks are given: a proposal of this node's may still be waiting for the disk.
    let block = blocks.hashAt(blocks.head, tip.height) === tip.hash ? blocks.get(tip) : undefined

    for (let bytes = 0; block?.proposal && found.length < SNAPSHOT_LIMITS.blocksPerResponse; ) {
      const body = required(blocks.body(block), "a held block's body")
      const outcomes = this.outcomesOf(block, 0)
      bytes += outcomes.reduce((sum, outcome) => sum + sizeOf(outcome), body.length)
      if (bytes > RESPONSE_BYTES_MAX && found.length > 0) break

      found.push({ proposal: block.proposal, body, outcomes, votes: blocks.votes(block), peaks: block.peaks })
      block = blocks.get(parentOf(block.header))
    }
    return found
  }

  /** The last one takes the page past its size, so a block that is cut short is alone in its response. */
  private outcomesOf(block: BlockRef, fromIndex: number): OutcomeText[] {
    const page: OutcomeText[] = []
    let bytes = 0
    for (const outcome of this.store.blocks.outcomes(block)?.slice(fromIndex) ?? []) {
      if (bytes > RESPONSE_BYTES_MAX) break
      page.push(outcome)
      bytes += sizeOf(outcome)
    }
    return page
  }

  private inTurn<T>(work: () => T): Promise<T | undefined> {
    if (!this.isServing()) return Promise.resolve(undefined)
    if (this.waiting >= WAITING_REQUESTS_MAX)
      return Promise.reject(new Error('too many snapshot requests wait'))

    const { runtime } = this
    this.waiting++
    const result = this.queue.then(async () => {
      await sleep(runtime, Math.max(0, this.restUntilMs - runtime.monotonicMs()))
      this.waiting--
      const startMs = runtime.monotonicMs()
      const value = this.isServing() ? work() : undefined
      this.restUntilMs = runtime.monotonicMs() + REST_FACTOR * (runtime.monotonicMs() - startMs)
      return value
    })
    this.queue = result.catch(() => {})
    return result
  }
}
