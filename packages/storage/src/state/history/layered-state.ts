import type { StagedState, StateKey, TxLocation, Writes } from '@flexbft/app'
import { type Chain, type Hash, provesState, type StateChunk, type StateProof } from '@flexbft/core'
import { corruption, showKey } from '../../disk/corruption.js'
import { keyAfter, prefixRange, readThrough } from '../../key-range.js'
import { type ProvableState, StorageError } from '../../store.js'
import { runningHash } from '../running-hash.js'
import { chunkOf } from '../trie/chunks.js'
import { proveKey, rootOf, type TrieUpdate, updateTrie } from '../trie/trie.js'
import type { BlockEffects, History, StateVersion } from './history.js'

/** A block's effects while they are only in memory. */
export interface Layer extends BlockEffects {
  readonly parentHash: Hash
  readonly txPositions: ReadonlyMap<Hash, number>
  readonly bytes: number
}

export interface Staged extends StagedState, TrieUpdate, Pick<BlockEffects, 'keys' | 'values'> {
  /** What it was staged on. Its trie shares nodes with that one, which settling may since have dropped. */
  readonly parent: Pick<StateVersion, 'root' | 'top'>
}

/** Callers hand back what `stage` gave them, as the narrower type that execution knows. */
export function asStaged(state: StagedState): Staged {
  const isStaged = (value: StagedState): value is Staged => 'parent' in value && 'replaced' in value
  if (isStaged(state)) return state
  throw new TypeError('the state was staged on another store')
}

export function stageWrites(
  chain: Chain,
  history: History,
  parent: Staged['parent'],
  values: Writes,
): Staged {
  const keys = [...values.keys()].sort()
  if (chain.genesis.params.stateCommitment === 'running-hash') {
    return {
      root: runningHash(parent.root, keys, values),
      top: undefined,
      replaced: [],
      keys,
      values,
      parent,
    }
  }
  const { top, replaced } = updateTrie(history.nodes, parent.top, values)
  return { root: values.size === 0 ? parent.root : rootOf(top), top, replaced, keys, values, parent }
}

/** Layers, newest first, on top of a version on disk. */
export class LayeredState implements ProvableState {
  readonly version: StateVersion
  private readonly withWrites: readonly Layer[]
  private readonly withTxs: readonly Layer[]
  private readonly undoCount: number

  constructor(
    private readonly chain: Chain,
    private readonly history: History,
    readonly layers: readonly Layer[],
    readonly base: StateVersion,
  ) {
    this.version = layers[0] ?? base
    this.withWrites = layers.filter(({ keys }) => keys.length > 0)
    this.withTxs = layers.filter(({ txIds }) => txIds.length > 0)
    this.undoCount = history.undoCount
  }

  get root(): Hash {
    return this.version.root
  }

  prepareReads(): void {
    this.history.values.prepareRanges()
  }

  get(key: StateKey): Uint8Array | undefined {
    for (const { values } of this.withWrites) {
      const value = values.get(key)
      if (value !== undefined) return value ?? undefined
    }
    return this.onDisk().values.get(key, this.base.height)
  }

  scan(prefix: StateKey, after: StateKey | undefined, limit: number): [StateKey, Uint8Array][] {
    const { values } = this.onDisk()
    const from = after === undefined || after < prefix ? prefix : keyAfter(after)
    const range = { from, to: prefixRange(prefix).to }
    return readThrough(
      this.withWrites,
      (part, count) => values.range(part, count, this.base.height),
      range,
      limit,
    )
  }

  findTx(id: Hash): TxLocation | undefined {
    return this.searchTx(id, this.version.timeMs - this.chain.txWindowMs)
  }

  findHeldTx(id: Hash): TxLocation | undefined {
    return this.searchTx(id, undefined)
  }

  stage(writes: Writes): Staged {
    return stageWrites(this.chain, this.onDisk(), this.version, writes)
  }

  prove(key: StateKey): StateProof | undefined {
    if (this.chain.genesis.params.stateCommitment === 'running-hash') return undefined

    const proof = proveKey(this.onDisk().nodes, this.version.top, key, (other) => this.get(other))
    if (!provesState(this.root, Buffer.from(key, 'latin1'), this.get(key), proof)) {
      throw corruption('state', `the value of ${showKey(key)} does not match the state root`)
    }
    return proof
  }

  chunk(path: string): StateChunk | undefined {
    return chunkOf(this.history.nodes, this.version.top, this, path)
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
