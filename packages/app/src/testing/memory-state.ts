import { type Hash, sha256, ZERO_HASH } from '@flexbft/core'
import type { BlockInfo } from '../runtime/execution.js'
import type { StateKey, StateView, TxLocation, Writes } from '../runtime/state-view.js'

/** The state after one block, as a layer over its parent's. It never changes, so forks share their past. */
export class MemoryState implements StateView {
  private readonly locations = new Map<Hash, TxLocation>()

  private constructor(
    private readonly parent: MemoryState | undefined,
    private readonly writes: Writes,
    readonly root: Hash,
  ) {}

  static genesis(writes: Writes): MemoryState {
    return new MemoryState(undefined, writes, rootAfter(ZERO_HASH, writes))
  }

  get(key: StateKey): Uint8Array | undefined {
    for (const { writes } of this.layers()) {
      if (writes.has(key)) return writes.get(key) ?? undefined
    }
    return undefined
  }

  scan(prefix: StateKey, after: StateKey | undefined, limit: number): [StateKey, Uint8Array][] {
    const newest = new Map<StateKey, Uint8Array | null>()
    for (const { writes } of this.layers()) {
      for (const [key, value] of writes) {
        const isInRange = key.startsWith(prefix) && (after === undefined || key > after)
        if (isInRange && !newest.has(key)) newest.set(key, value)
      }
    }
    return [...newest]
      .filter((entry): entry is [StateKey, Uint8Array] => entry[1] !== null)
      .sort(byKey)
      .slice(0, limit)
  }

  findTx(id: Hash): TxLocation | undefined {
    for (const { locations } of this.layers()) {
      if (locations.has(id)) return locations.get(id)
    }
    return undefined
  }

  stage(writes: Writes): MemoryState {
    return new MemoryState(this, writes, rootAfter(this.root, writes))
  }

  /** Turns a staged state into that of a block. */
  keep({ height, timeMs }: BlockInfo, txIds: readonly Hash[]): MemoryState {
    const kept = new MemoryState(this.parent, this.writes, this.root)
    for (const [index, id] of txIds.entries()) kept.locations.set(id, { height, index, timeMs })
    return kept
  }

  private *layers(): Generator<MemoryState> {
    for (let layer: MemoryState | undefined = this; layer !== undefined; layer = layer.parent) yield layer
  }
}

function rootAfter(parentRoot: Hash, writes: Writes): Hash {
  const digests = [...writes].sort(byKey).map(([key, value]) => [key, value && sha256(value)])
  return sha256(Buffer.from(JSON.stringify([parentRoot, digests])))
}

function byKey([a]: [StateKey, unknown], [b]: [StateKey, unknown]): number {
  return a < b ? -1 : 1
}
