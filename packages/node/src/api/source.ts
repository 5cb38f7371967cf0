/** What the API is handed by the node around it. */
import { EventEmitter } from 'node:events'
import type { Chain, ValidatorIndex } from '@flexbft/core'
import type { EngineApi } from '@flexbft/engine'

/** Holds the running engine, or the reason why there is none: a replay, a snapshot sync, a failed disk. */
export class EngineSlot extends EventEmitter<{ change: [] }> {
  private held: EngineApi | undefined

  constructor(private absence: string = 'the node is starting') {
    super()
  }

  get ledger(): EngineApi | undefined {
    return this.held
  }

  /** Why there is no ledger. Callers are shown it with a 503. */
  get reason(): string {
    return this.absence
  }

  set(ledger: EngineApi): void {
    this.held = ledger
    this.emit('change')
  }

  /** Call it before closing the ledger's store: nothing reads the ledger afterwards. Again to update the reason. */
  clear(reason: string): void {
    this.held = undefined
    this.absence = reason
    this.emit('change')
  }
}

export interface PeerFacts {
  readonly id: string
  readonly validator?: ValidatorIndex | undefined
  readonly direction?: 'inbound' | 'outbound' | undefined
  /** How far the peer's clock is ahead of this node's. */
  readonly clockOffsetMs?: number | undefined
}

/** A peer that was turned away, or that turned this node away. */
export interface RefusalFacts {
  readonly id: string
  readonly reason: string
  readonly timeMs: number
}

export interface NetworkFacts {
  readonly peerId: string
  /** Where others can dial this node. */
  readonly addresses: readonly string[]
  readonly peers: readonly PeerFacts[]
  readonly refused: readonly RefusalFacts[]
}

/** A file of the explorer. */
export interface Asset {
  readonly body: string | Uint8Array
  /** At least `content-type`. */
  readonly headers: Readonly<Record<string, string>>
}

export interface ApiSource {
  readonly chain: Chain
  readonly slot: EngineSlot
  network(): NetworkFacts
  /** Prometheus text, for `/metrics`. */
  metrics?(): string | Promise<string>
  /** Asked for each GET that no route takes, `/` among them. `path` is as sent, without its query. */
  asset?(path: string): Asset | undefined
}
