const MIB = 1024 * 1024

export interface StoreOptions {
  /** The state after this many blocks below the settled one stays readable and provable. */
  readonly stateRetentionBlocks: number
  /** Old state is given up sooner when it takes more of the disk than this. */
  readonly stateHistoryBytesMax: number
  /** Blocks kept below the head. More are kept when old state or the genesis's `txWindow` needs them. */
  readonly blockRetention: number | 'archive'
  /** How many pruned blocks leave behind what proves them to be ancestors: about 90 bytes each. */
  readonly prunedAncestryBlocks: number
  /** State moves to the disk once this many blocks, or this many bytes of their effects, are in memory. */
  readonly settleBlocks: number
  readonly settleBytes: number
  /** Headers, votes, bodies and outcomes. */
  readonly blockCacheBytes: number
  /** The nodes and pages of a Merkle state. */
  readonly trieCacheBytes: number
  /** Small values that were used lately. */
  readonly valueCacheBytes: number
  /** Two bytes for each transaction within `txWindow`. Past it, looking up a new id reads the disk. */
  readonly txFilterBytes: number
  /** How many transactions the index gathers in memory before it seals them on disk. */
  readonly txGenerationSize: number
  /** How much must have been deleted before the disk is asked to give the space back. */
  readonly reclaimBytes: number
}

export const DEFAULT_MEMORY_BYTES = 128 * MIB

export type CacheSizes = Pick<
  StoreOptions,
  'blockCacheBytes' | 'trieCacheBytes' | 'valueCacheBytes' | 'txFilterBytes'
>

/** Divides the memory among the caches. Each takes its share only as it fills. */
export function cacheSizes(memoryBytes: number): CacheSizes {
  const sixteenths = (count: number): number => Math.floor((count * memoryBytes) / 16)
  return {
    blockCacheBytes: sixteenths(1),
    trieCacheBytes: sixteenths(10),
    valueCacheBytes: sixteenths(1),
    txFilterBytes: sixteenths(4),
  }
}

export const DEFAULT_STORE_OPTIONS: StoreOptions = {
  stateRetentionBlocks: 100_000,
  stateHistoryBytesMax: 2048 * MIB,
  blockRetention: 500_000,
  prunedAncestryBlocks: 10_000_000,
  settleBlocks: 64,
  settleBytes: 2 * MIB,
  ...cacheSizes(DEFAULT_MEMORY_BYTES),
  txGenerationSize: 250_000,
  reclaimBytes: 32 * MIB,
}

export function withDefaults(options: Partial<StoreOptions> = {}): StoreOptions {
  const given = Object.entries(options).filter(([, value]) => value !== undefined)
  for (const [name, value] of given) {
    if (name === 'blockRetention' && value === 'archive') continue
    if (typeof value !== 'number' || !(value >= 0)) {
      throw new RangeError(`the store option ${name} is ${value}; expected a number of 0 or more`)
    }
  }
  return { ...DEFAULT_STORE_OPTIONS, ...Object.fromEntries(given) }
}
