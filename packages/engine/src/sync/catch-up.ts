import {
  type BlockId,
  compareRank,
  type FetchedBlock,
  type Height,
  idOf,
  type PeerId,
  proposalFault,
  sha256,
  signaturesFault,
} from '@flexbft/core'
import type { Admission } from '../blocks/intake.js'
import { forkedOutOfReach } from '../blocks/reach.js'
import { coalesced } from '../lifecycle.js'
import type { Cancel } from '../ports.js'
import type { Uses } from '../services.js'
import type { FetchTarget } from './fetch-target.js'
import { type SyncPeer, SyncPeers } from './sync-peers.js'
import { SyncProgress } from './sync-progress.js'

const RANGES_MAX = 4
const RETRY_MS = 100
/** How long to wait before executing again a block that was invalid here or ran out of time, at the least. */
const INVALID_RETRY_MS = 3000
const TURN_MS = 15
/**
 * When one peer shows that blocks will not do, the others have this long to give one. Their word is not waited for:
 * a peer that is silent, lying or behind would keep the node from its snapshot for ever.
 */
const STUCK_MS = 5000

export interface CatchUpListener {
  /** Undefined while no block is missing. */
  target(): FetchTarget | undefined
  expects(block: BlockId): boolean
  /** Takes in a block whose signatures and body hash have been checked. */
  admit(block: FetchedBlock): Admission
}

interface Range {
  readonly peer: SyncPeer
  readonly tip: BlockId
  from: Height
  to: Height
  /** Undefined until the peer answers. */
  blocks: FetchedBlock[] | undefined
}

/** A search for the height at which a peer's branch leaves the blocks that are held. */
interface Fork {
  /** It alone is known to have the branch. Others would answer with their own, however often they were asked. */
  readonly peer: SyncPeer
  /** Where a parent was first missing. */
  readonly top: Height
  /** How far back the search has gone. */
  readonly from: Height
  /** Whether the block at `top` is certified and outranks the head. */
  readonly wins: boolean
}

/** Fetches missing blocks in ranges, from several peers at once, and takes them in in order. */
export class CatchUp {
  readonly resume: () => void
  private readonly peers: SyncPeers
  private readonly progress: SyncProgress
  private ranges: Range[] = []
  /** The next height to take in; undefined while nothing is being fetched. */
  private cursor: Height | undefined
  private fork: Fork | undefined
  /**
   * Set when a peer's branch could not be joined to the held blocks, until some block is taken in. `final` if that
   * branch wins, and no peer could help because it is this node that lacks the older blocks or their state.
   */
  private deadEnd: 'open' | 'final' | undefined
  private missingSinceMs: number | undefined
  private pausedUntilMs = 0
  private cancelRetry: Cancel | undefined

  constructor(
    private readonly services: Uses<
      | 'validators'
      | 'verifier'
      | 'store'
      | 'wholeStore'
      | 'transport'
      | 'runtime'
      | 'log'
      | 'follow'
      | 'canTakeSnapshot'
    >,
    private readonly listener: CatchUpListener,
  ) {
    this.peers = new SyncPeers(services.transport)
    this.progress = new SyncProgress(services.log)
    this.resume = coalesced(services.runtime, () => this.advance())
  }

  get isActive(): boolean {
    return this.cursor !== undefined
  }

  get needsSnapshot(): boolean {
    const { cursor, peers } = this
    if (this.isForkedAway) return true
    return cursor !== undefined && (peers.havePruned(cursor) || (this.isStuck && peers.hasAnyPruned(cursor)))
  }

  /** Whether the wanted block is on a fork that fetching blocks does not lead to. */
  get isForkedAway(): boolean {
    return this.deadEnd !== undefined && this.isStuck
  }

  private get isStuck(): boolean {
    return (
      this.missingSinceMs !== undefined &&
      this.services.runtime.monotonicMs() - this.missingSinceMs >= STUCK_MS
    )
  }

  onConnect(peer: PeerId): void {
    this.peers.forget(peer)
    this.resume()
  }

  /** A block has come by itself, so the next one may too. */
  onProgress(): void {
    this.missingSinceMs = undefined
    this.deadEnd = undefined
  }

  private advance(): void {
    const { runtime, store } = this.services
    const nowMs = runtime.monotonicMs()
    const target = this.listener.target()
    if (target === undefined) {
      this.restart()
      this.onProgress()
      this.progress.finish(store.blocks.head.height)
      return
    }

    if (this.deadEnd === 'final' && this.isStuck && !this.services.canTakeSnapshot)
      throw forkedOutOfReach(this.services.wholeStore)

    this.missingSinceMs ??= nowMs
    const startAtMs = Math.max(
      this.pausedUntilMs,
      this.cursor === undefined ? this.missingSinceMs + target.waitMs : 0,
    )
    this.cancelRetry ??= runtime.after(Math.max(RETRY_MS, startAtMs - nowMs), () => {
      this.cancelRetry = undefined
      this.advance()
    })
    if (nowMs < startAtMs) return

    const start = Math.min(store.blocks.head.height + 1, target.block.height)
    // An earlier target, or a search that was given up, may have left the cursor where no peer has blocks.
    if (this.cursor !== undefined && this.cursor < start && this.peers.havePruned(this.cursor)) this.restart()
    this.cursor ??= start
    if (this.takeIn(nowMs + TURN_MS)) this.resume()
    else if (this.cursor > target.block.height) this.restart()
    if (this.cursor === undefined) return

    this.progress.report(this.cursor - 1, target.block.height, nowMs, this.needsSnapshot)
    this.ask(this.cursor, target.block, target.peer, nowMs)
  }

  /** Returns whether it took in any block. */
  private takeIn(untilMs: number): boolean {
    const { runtime, transport } = this.services
    for (let count = 0; ; count++) {
      const range = this.ranges.find(({ from, blocks }) => from === this.cursor && blocks !== undefined)
      const block = range?.blocks?.[0]
      if (range === undefined || block === undefined || runtime.monotonicMs() > untilMs) return count > 0

      const fault = this.faultOf(block, range.from)
      if (fault !== undefined) transport.penalize(range.peer.id, `served a bad block ${range.from}: ${fault}`)
      if (fault !== undefined || !this.isWanted(block, range.tip)) {
        this.abandon(range)
        return count > 0
      }

      const startMs = runtime.monotonicMs()
      const admission = this.listener.admit(block)
      if (admission === 'busy') return false
      if (admission === 'invalid' || admission === 'overran') {
        const nowMs = runtime.monotonicMs()
        this.pausedUntilMs = nowMs + Math.max(INVALID_RETRY_MS, nowMs - startMs)
        this.restart()
        return false
      }
      if (admission === 'orphan' || admission === 'out-of-reach') {
        this.stepBack(range, block, admission)
        return false
      }

      if (range.from >= (this.fork?.top ?? 0)) this.fork = undefined
      range.peer.onServed()
      range.blocks?.shift()
      this.cursor = ++range.from
      if (range.from > range.to) this.ranges = this.ranges.filter((other) => other !== range)
    }
  }

  /** The peer is on another fork, which began further back. Each step doubles the distance. */
  private stepBack(
    range: Range,
    { proposal, votes }: FetchedBlock,
    admission: 'orphan' | 'out-of-reach',
  ): void {
    const { validators, store } = this.services
    const { baseHeight, head } = store.blocks
    const { peer, from } = range
    const isCertified = validators.isQuorum(votes)
    const wins = isCertified && compareRank(proposal.header, head) > 0
    const fork = this.fork?.peer === peer ? this.fork : { peer, top: from, from, wins }
    this.ranges = []

    // Past `fork.from`, the peer has not continued the blocks that it served itself.
    if (from > fork.from) {
      this.abandon(range)
      return
    }
    const isOwnLimit = admission === 'out-of-reach' || from <= baseHeight
    if (isOwnLimit || from <= peer.baseHeight) {
      if (isCertified) this.deadEnd = isOwnLimit && fork.wins ? 'final' : (this.deadEnd ?? 'open')
      this.abandon(range)
      this.restart()
      return
    }
    this.cursor = Math.max(baseHeight, peer.baseHeight, from - 1 - (fork.top - from))
    this.fork = { ...fork, from: this.cursor }
  }

  private faultOf({ proposal, body, votes }: FetchedBlock, height: Height): string | undefined {
    const { verifier } = this.services
    const block = idOf(proposal.header)
    if (block.height !== height) return `it has height ${block.height}`
    if (sha256(body) !== proposal.header.bodyHash) return 'its body is not the one that its header names'
    return (
      proposalFault(verifier, proposal) ?? signaturesFault(verifier, votes, () => ({ type: 'vote', block }))
    )
  }

  /** A past leader can sign any number of blocks, so one without its certificate is only taken if it was asked for by hash, or is of the current view. */
  private isWanted({ proposal, votes }: FetchedBlock, tip: BlockId): boolean {
    const { validators } = this.services
    const block = idOf(proposal.header)
    if (block.height === tip.height) return block.hash === tip.hash
    return validators.isQuorum(votes) || this.listener.expects(block)
  }

  private ask(cursor: Height, tip: BlockId, preferred: PeerId | undefined, nowMs: number): void {
    const slow = this.ranges.find(
      ({ from, blocks, peer }) => from === cursor && !blocks && peer.isLate(nowMs),
    )
    if (slow !== undefined && this.services.transport.peers().length > 1) this.abandon(slow)
    // The request may be for a range that has been dropped since.
    if (this.fork?.peer.isLate(nowMs)) this.fork = undefined

    for (let from = cursor; from <= tip.height; ) {
      const next = this.ranges.find((range) => range.from >= from)
      if (next?.from === from) {
        from = next.to + 1
        continue
      }
      // The range at the cursor is always asked for, since the others wait on it.
      if (from > cursor && this.ranges.length >= RANGES_MAX) return
      if (this.fork?.peer.isAsked) return
      const peer = this.fork?.peer.ask(nowMs) ?? this.peers.pick(from, preferred, nowMs)
      if (peer === undefined) return

      const to = Math.min(
        tip.height,
        from + peer.rangeBlocks - 1,
        (next?.from ?? Number.POSITIVE_INFINITY) - 1,
      )
      this.fetch({ peer, tip, from, to, blocks: undefined })
    }
  }

  private fetch(range: Range): void {
    const { transport, runtime, follow } = this.services
    const { height, hash } = range.tip
    const count = range.to - range.from + 1
    this.ranges = [...this.ranges, range].sort((a, b) => a.from - b.from)

    const request = transport.request(range.peer.id, {
      type: 'blocks',
      tip: { height, hash },
      fromHeight: range.from,
      count,
    })
    follow(
      request.catch(() => undefined),
      (response) => {
        range.peer.onSettled(runtime.monotonicMs())
        range.peer.baseHeight = response?.baseHeight ?? range.peer.baseHeight
        const blocks = response?.blocks.slice(0, count) ?? []
        if (blocks.length === 0) {
          this.abandon(range)
        } else {
          range.blocks = blocks
          range.to = range.from + blocks.length - 1
          const isDrip = this.peers.onAnswer(range.peer, blocks, count, runtime.monotonicMs())
          if (isDrip && this.fork?.peer === range.peer) this.abandon(range)
        }
        this.resume()
      },
    )
  }

  private abandon(range: Range): void {
    const nowMs = this.services.runtime.monotonicMs()
    this.ranges = this.ranges.filter((other) => other !== range)
    if (this.fork?.peer === range.peer) this.fork = undefined
    range.peer.onFailed(nowMs)
  }

  private restart(): void {
    this.ranges = []
    this.cursor = undefined
    this.fork = undefined
  }
}
