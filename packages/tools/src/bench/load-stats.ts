import { BoundedMap, type Hash, type Height } from '@flexbft/core'
import { LatencyHistogram } from './latencies.js'

/** Committed ids that match no accepted transaction yet: others' transactions, or ours before their batch was answered. */
const UNMATCHED_MAX = 200_000
/** Blocks kept for a rule that lags. Past this, its oldest go unmeasured. */
const BLOCKS_MAX = 100_000

interface Block {
  /** When each of our transactions in it was meant to be sent. */
  readonly intendedMs: number[]
  /** When it was committed under each rule. */
  readonly committedMs: (number | undefined)[]
}

/** Counts what became of the load. Only what happens inside the measured period counts. */
export class LoadStats {
  offered = 0
  accepted = 0
  /** Answered with 429. */
  turnedAway = 0
  /** Never sent, because too many requests were unanswered. */
  unsent = 0
  /** Under the first rule. */
  committed = 0
  /** The same, in or out of the period. */
  committedEver = 0
  readonly latencies: readonly LatencyHistogram[]
  private fromMs = Number.POSITIVE_INFINITY
  private toMs = Number.POSITIVE_INFINITY
  private readonly waiting = new Map<Hash, number>()
  private readonly unmatched = new Map<Hash, Block>()
  private readonly blocks = new BoundedMap<Height, Block>(BLOCKS_MAX)

  constructor(private readonly ruleCount: number) {
    this.latencies = Array.from({ length: ruleCount }, () => new LatencyHistogram())
  }

  /** Accepted, and not yet committed under the first rule. */
  get outstanding(): number {
    return this.waiting.size
  }

  /** Whether every accepted transaction has been committed under every rule. */
  get isSettled(): boolean {
    return (
      this.waiting.size === 0 && [...this.blocks.values()].every(({ intendedMs }) => intendedMs.length === 0)
    )
  }

  measure(fromMs: number, toMs: number): void {
    this.fromMs = fromMs
    this.toMs = toMs
  }

  count(what: 'offered' | 'turnedAway' | 'unsent', intendedMs: number, amount = 1): void {
    if (this.isMeasured(intendedMs)) this[what] += amount
  }

  onAccepted(id: Hash, intendedMs: number): void {
    if (this.isMeasured(intendedMs)) this.accepted++
    const block = this.unmatched.size === 0 ? undefined : this.unmatched.get(id)
    if (block === undefined) {
      this.waiting.set(id, intendedMs)
      return
    }
    this.unmatched.delete(id)
    block.intendedMs.push(intendedMs)
    for (const [rule, atMs] of block.committedMs.entries())
      if (atMs !== undefined) this.onCommitted(rule, intendedMs, atMs)
  }

  /** The first rule's events carry the ids. */
  onBlock(rule: number, height: Height, ids: readonly Hash[], nowMs: number): void {
    const block: Block = this.blocks.get(height) ?? {
      intendedMs: [],
      committedMs: new Array(this.ruleCount).fill(undefined),
    }
    this.blocks.set(height, block)
    if (this.unmatched.size > UNMATCHED_MAX) this.unmatched.clear()

    for (const id of ids) {
      const intendedMs = this.waiting.get(id)
      if (intendedMs === undefined) {
        this.unmatched.set(id, block)
      } else {
        this.waiting.delete(id)
        block.intendedMs.push(intendedMs)
      }
    }

    block.committedMs[rule] = nowMs
    for (const [index, atMs] of block.committedMs.entries()) {
      // A rule that committed the block before its ids were known is counted now.
      if (atMs === undefined || (index !== rule && rule !== 0)) continue
      for (const intendedMs of block.intendedMs) this.onCommitted(index, intendedMs, atMs)
    }
    if (!block.committedMs.includes(undefined)) this.blocks.delete(height)
  }

  /** A request has waited for its own commit. Each transaction has one rule, so every one counts. */
  onWaited(rule: number, sentMs: number, atMs: number): void {
    this.committedEver++
    if (this.isMeasured(atMs)) this.committed++
    if (!this.isMeasured(sentMs)) return
    this.accepted++
    this.latencies[rule]?.add(atMs - sentMs)
  }

  private onCommitted(rule: number, intendedMs: number, atMs: number): void {
    if (this.isMeasured(intendedMs)) this.latencies[rule]?.add(atMs - intendedMs)
    if (rule !== 0) return
    this.committedEver++
    if (this.isMeasured(atMs)) this.committed++
  }

  private isMeasured(atMs: number): boolean {
    return atMs >= this.fromMs && atMs < this.toMs
  }
}
