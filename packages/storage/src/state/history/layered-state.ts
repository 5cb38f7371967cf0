import type { StagedState, StateKey, TxLocation, Writes } from '@flexbft/app'
import { type Chain, type Hash, provesState, type StateChunk, type StateProof } from '@flexbft/core'
import { corruption, showKey } from '../../disk/corruption.js'
import { keyAfter, prefixRange, readThrough } from '../../key-range.js'
import { type ProvableState, StorageError } from '../../store.js'
import type { KeptWrites, ReadPoint, Staged } from '../layout/layout.js'
import { MerkleLayout } from '../layout/merkle-layout.js'
import type { Trie } from '../trie/trie.js'
import type { History, StateVersion } from './history.js'

/** A block's effects while the state database does not have them. */
export interface Layer extends StateVersion {
  readonly parentHash: Hash
  readonly writes: KeptWrites
  readonly txIds: readonly Hash[]
  readonly txPositions: ReadonlyMap<Hash, number>
  readonly bytes: number
}

/** Callers hand back what `stage` gave them, as the narrower type that execution knows. */
export function asStaged(state: StagedState): Staged {
  const isStaged = (value: StagedState): value is Staged => 'parent' in value && 'layout' in value
  if (isStaged(state)) return state
  throw new TypeError('the state was staged on another store')
}

/** Layers, newest first, on top of a version on disk. */
export class LayeredState implements ProvableState {
  readonly version: StateVersion
  private readonly point: ReadPoint
  private readonly writes: readonly KeptWrites[]
  private readonly withTxs: readonly Layer[]
  private readonly undoCount: number

  constructor(
    private readonly chain: Chain,
    private readonly history: History,
    readonly layers: readonly Layer[],
    readonly base: StateVersion,
  ) {
    this.version = layers[0] ?? base
    this.point = { trie: this.version.trie, height: base.height }
    this.writes = layers.map(({ writes }) => writes).filter(({ values }) => values.size > 0)
    this.withTxs = layers.filter(({ txIds }) => txIds.length > 0)
    this.undoCount = history.undoCount
  }

  get root(): Hash {
    return this.version.root
  }

  prepareReads(): void {
    this.history.disk.disk.prepareRanges?.()
  }

  get(key: StateKey): Uint8Array | undefined {
    for (const { values } of this.writes) {
      const value = values.get(key)
      if (value !== undefined) return value ?? undefined
    }
    return this.onDisk().layout.get(key, this.point)
  }

  scan(prefix: StateKey, after: StateKey | undefined, limit: number): [StateKey, Uint8Array][] {
    const { layout } = this.onDisk()
    const from = after === undefined || after < prefix ? prefix : keyAfter(after)
    const range = { from, to: prefixRange(prefix).to }
    return readThrough(this.writes, (part, count) => layout.range(part, count, this.point), range, limit)
  }

  findTx(id: Hash): TxLocation | undefined {
    return this.searchTx(id, this.version.timeMs - this.chain.txWindowMs)
  }

  findHeldTx(id: Hash): TxLocation | undefined {
    return this.searchTx(id, undefined)
  }

  stage(writes: Writes): Staged {
    return this.onDisk().layout.stage(this.version, writes)
  }

  prove(key: StateKey): StateProof | undefined {
    const proof = this.trie()?.prove(this.version.trie, key)
    if (proof !== undefined && !provesState(this.root, Buffer.from(key, 'latin1'), this.get(key), proof)) {
      throw corruption('state', `the value of ${showKey(key)} does not match the state root`)
    }
    return proof
  }

  chunk(path: string): StateChunk | undefined {
    return this.trie()?.chunk(this.version.trie, path)
  }

  /** Undefined on a running-hash chain. */
  private trie(): Trie | undefined {
    const { layout } = this.history
    if (!(layout instanceof MerkleLayout)) return undefined
    this.onDisk()
    return layout.trie
  }

  private searchTx(id: Hash, sinceMs: number | undefined): TxLocation | undefined {
    for (const { txPositions, height, timeMs } of this.withTxs) {
      const index = txPositions.get(id)
      if (index !== undefined) return { height, index, timeMs }
    }
    return this.onDisk().txs.find(id, this.base.height, sinceMs)
  }

  private onDisk(): History {
    if (this.history.undoCount !== this.undoCount || this.base.height < this.history.floor) {
      throw new StorageError(
        'io',
        `the state after block ${this.version.height} has moved away; read it again`,
      )
    }
    return this.history
  }
}
