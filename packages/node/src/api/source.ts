/** What the API is handed by the node around it. */
import { EventEmitter } from 'node:events'
import type { Chain, ValidatorIndex } from '@flexbft/core'
import type { EngineApi } from '@flexbft/engine'
import type { Finding } from '../diagnosis/finding.js'

/** Holds the running engine, or the reason why there is none: a replay, a snapshot sync, a failed disk. */
export class EngineSlot extends EventEmitter<{ change: [] }> {
  private held: EngineApi | undefined

  constructor(private unavailableReason: string = 'the node is starting') {
    super()
  }

  get engine(): EngineApi | undefined {
    return this.held
  }

  /** Why there is no engine. Callers are shown it with a 503. */
  get reason(): string {
    return this.unavailableReason
  }

  set(engine: EngineApi): void {
    this.held = engine
    this.emit('change')
  }

  /** Call it before closing the engine's store: nothing reads the engine afterwards. Again to update the reason. */
  clear(reason: string): void {
    this.held = undefined
    this.unavailableReason = reason
    this.emit('change')
  }
}

export interface PeerInfo {
  readonly id: string
  readonly key?: string | undefined
  /** In the genesis. */
  readonly validator?: ValidatorIndex | undefined
  readonly features?: readonly string[] | undefined
  readonly direction?: 'inbound' | 'outbound' | undefined
  /** How far the peer's clock is ahead of this node's. */
  readonly clockOffsetMs?: number | undefined
}

/** A peer that was turned away, or that turned this node away. */
export interface RefusalInfo {
  readonly id: string
  readonly reason: string
  readonly timeMs: number
}

export interface NetworkInfo {
  readonly peerId: string
  /** Where others can dial this node. */
  readonly addresses: readonly string[]
  readonly peers: readonly PeerInfo[]
  readonly refused: readonly RefusalInfo[]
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
  /** `api.checkpoint`, if it is set. */
  readonly checkpoint?: string | undefined
  network(): NetworkInfo
  /** Why this node, the chain or a rule is stuck. */
  findings(): readonly Finding[]
  /** Prometheus text, for `/metrics`. */
  metrics?(): string | Promise<string>
  /** Asked for each GET that no route takes, `/` among them. `path` is as sent, without its query. */
  asset?(path: string): Asset | undefined
}
