import type { Height, PeerId, Transport } from '@flexbft/core'

const REST_MS_MIN = 50
const REST_MS_MAX = 8000

interface Standing {
  isAsked: boolean
  restMs: number
  restUntilMs: number
  askedAtMs: number
  baseHeight: Height
}

/** Whom to ask for blocks. A peer that fails only loses its turn, for longer each time. */
export class SyncPeers {
  private readonly standings = new Map<PeerId, Standing>()

  constructor(private readonly transport: Transport) {}

  /** `preferred` if it can be asked, or else the peer asked longest ago. It is not picked again until `settle`. */
  pick(height: Height, preferred: PeerId | undefined, nowMs: number): PeerId | undefined {
    const free = this.connected().filter(
      ([, { isAsked, restUntilMs, baseHeight }]) => !isAsked && restUntilMs <= nowMs && baseHeight <= height,
    )
    const picked =
      free.find(([id]) => id === preferred) ?? free.sort(([, a], [, b]) => a.askedAtMs - b.askedAtMs)[0]
    if (picked === undefined) return undefined

    picked[1].isAsked = true
    picked[1].askedAtMs = nowMs
    return picked[0]
  }

  settle(id: PeerId, baseHeight: Height | undefined): void {
    const standing = this.standings.get(id)
    if (standing === undefined) return
    standing.isAsked = false
    standing.baseHeight = baseHeight ?? standing.baseHeight
  }

  onServed(id: PeerId): void {
    const standing = this.standings.get(id)
    if (standing !== undefined) standing.restMs = REST_MS_MIN
  }

  onFailed(id: PeerId, tookMs: number, nowMs: number): void {
    const standing = this.standings.get(id)
    if (standing === undefined) return
    // One that stalls sits out several times as long as it wasted.
    standing.restUntilMs = nowMs + Math.max(standing.restMs, tookMs > 1000 ? 4 * tookMs : 0)
    standing.restMs = Math.min(standing.restMs * 2, REST_MS_MAX)
  }

  /** Whether there are peers, and all say that they no longer hold this height. */
  havePruned(height: Height): boolean {
    const connected = this.connected()
    return connected.length > 0 && connected.every(([, { baseHeight }]) => baseHeight > height)
  }

  /** A new connection is a fresh start. */
  forget(id: PeerId): void {
    this.standings.delete(id)
  }

  private connected(): [PeerId, Standing][] {
    const ids = new Set(this.transport.peers().map(({ id }) => id))
    for (const id of this.standings.keys()) if (!ids.has(id)) this.standings.delete(id)
    for (const id of ids) {
      if (this.standings.has(id)) continue
      this.standings.set(id, {
        isAsked: false,
        restMs: REST_MS_MIN,
        restUntilMs: 0,
        askedAtMs: 0,
        baseHeight: 1,
      })
    }
    return [...this.standings]
  }
}
