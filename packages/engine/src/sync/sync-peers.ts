import { type FetchedBlock, type Height, type PeerId, type Transport, WIRE_LIMITS } from '@flexbft/core'

const REST_MS_MIN = 50
const REST_MS_MAX = 8000
const FIRST_RANGE_BLOCKS = 32
/**
 * Blocks are taken in in order, so one slow peer would hold up all the others. A peer is *late* while its request is
 * open for this long, and its range is asked of another. One that failed after as long rests for several times that.
 */
const LATE_MS = 1500
const LATE_REST_FACTOR = 4
/**
 * An answer that took this long is *slow* if it is a drip, which has few and small blocks and fewer than were asked
 * for, or if another peer has been several times faster. Its peer is passed over for a while, unless there is no other.
 */
const SLOW = { tookMs: 400, dripUnits: 16, outrunFactor: 8, passedOverFactor: 20 } as const
/** This many bytes of body count as much as one block. */
const BYTES_PER_UNIT = 4096

/** What is known of one peer as a source of blocks. */
export class SyncPeer {
  isAsked = false
  askedAtMs = 0
  baseHeight: Height = 1
  /** How many blocks to ask it for. */
  rangeBlocks = FIRST_RANGE_BLOCKS
  unitsPerMs = 0
  restUntilMs = 0
  slowUntilMs = 0
  private restMs = REST_MS_MIN
  private settledAtMs = 0

  constructor(readonly id: PeerId) {}

  ask(nowMs: number): this {
    this.isAsked = true
    this.askedAtMs = nowMs
    return this
  }

  /** Its request has been answered or has failed. */
  onSettled(nowMs: number): void {
    this.isAsked = false
    this.settledAtMs = nowMs
  }

  isLate(nowMs: number): boolean {
    return this.isAsked && nowMs - this.askedAtMs > LATE_MS
  }

  onServed(): void {
    this.restMs = REST_MS_MIN
  }

  /** It loses its turn, for longer each time. */
  onFailed(nowMs: number): void {
    const wastedMs = (this.isAsked ? nowMs : this.settledAtMs) - this.askedAtMs
    this.restUntilMs = nowMs + Math.max(this.restMs, wastedMs > LATE_MS ? LATE_REST_FACTOR * wastedMs : 0)
    this.restMs = Math.min(this.restMs * 2, REST_MS_MAX)
  }
}

/** Whom to ask for blocks. */
export class SyncPeers {
  private readonly byId = new Map<PeerId, SyncPeer>()

  constructor(private readonly transport: Transport) {}

  /** `preferred` if it can be asked, or else the peer asked longest ago. It is not picked again until it answers. */
  pick(height: Height, preferred: PeerId | undefined, nowMs: number): SyncPeer | undefined {
    const able = this.connected().filter(
      ({ restUntilMs, baseHeight }) => restUntilMs <= nowMs && baseHeight <= height,
    )
    const quick = able.filter(({ slowUntilMs }) => slowUntilMs <= nowMs)
    const free = (quick.length > 0 ? quick : able).filter(({ isAsked }) => !isAsked)
    const picked =
      free.find(({ id }) => id === preferred) ?? free.sort((a, b) => a.askedAtMs - b.askedAtMs)[0]
    return picked?.ask(nowMs)
  }

  /** Returns whether the answer was a slow drip. */
  onAnswer(peer: SyncPeer, blocks: readonly FetchedBlock[], askedCount: number, nowMs: number): boolean {
    const tookMs = Math.max(1, nowMs - peer.askedAtMs)
    const units = blocks.reduce((sum, { body }) => sum + 1 + body.length / BYTES_PER_UNIT, 0)
    peer.unitsPerMs = units / tookMs
    const isOutrun = this.connected().some(
      ({ unitsPerMs }) => unitsPerMs > SLOW.outrunFactor * peer.unitsPerMs,
    )
    const isDrip = blocks.length < askedCount && units < SLOW.dripUnits
    const isSlow = tookMs > SLOW.tookMs && (isDrip || isOutrun)
    if (isSlow) peer.slowUntilMs = nowMs + SLOW.passedOverFactor * tookMs

    // A short answer shows how many blocks of this size fit in one.
    if (blocks.length < askedCount) peer.rangeBlocks = blocks.length
    else if (askedCount === peer.rangeBlocks)
      peer.rangeBlocks = Math.min(2 * askedCount, WIRE_LIMITS.blocksPerResponse)
    return isSlow && isDrip
  }

  /** Whether there are peers, and all say that they no longer hold this height. */
  havePruned(height: Height): boolean {
    const connected = this.connected()
    return connected.length > 0 && connected.every(({ baseHeight }) => baseHeight > height)
  }

  hasAnyPruned(height: Height): boolean {
    return this.connected().some(({ baseHeight }) => baseHeight > height)
  }

  /** A new connection is a fresh start. */
  forget(id: PeerId): void {
    this.byId.delete(id)
  }

  private connected(): SyncPeer[] {
    const ids = new Set(this.transport.peers().map(({ id }) => id))
    for (const id of this.byId.keys()) if (!ids.has(id)) this.byId.delete(id)
    for (const id of ids) if (!this.byId.has(id)) this.byId.set(id, new SyncPeer(id))
    return [...this.byId.values()]
  }
}
