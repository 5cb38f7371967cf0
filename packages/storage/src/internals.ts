import type { Chain } from '@flexbft/core'
import type { DiskBlockStore } from './blocks/block-store.js'
import type { BufferedDisk } from './disk/buffered-disk.js'
import type { EpochStore } from './epochs/epoch-store.js'
import type { StateEngine } from './state/engine.js'

/** The inside of a store, for the jobs that span both databases. */
export interface StoreInternals {
  readonly chain: Chain
  readonly epochs: EpochStore
  readonly blocks: DiskBlockStore
  readonly state: StateEngine
  readonly chainDisk: BufferedDisk
  readonly stateDisk: BufferedDisk
  /** Writes the chain database. */
  flush(sync: boolean): Promise<void>
}
