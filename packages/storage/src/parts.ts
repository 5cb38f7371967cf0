import type { Chain } from '@flexbft/core'
import type { DiskBlockStore } from './blocks/block-store.js'
import type { BufferedDisk } from './disk/buffered-disk.js'
import type { LayeredStateStore } from './state/state-store.js'

/** The inside of a store, for the jobs that span both databases. */
export interface Parts {
  readonly chain: Chain
  readonly blocks: DiskBlockStore
  readonly state: LayeredStateStore
  readonly chainDisk: BufferedDisk
  readonly stateDisk: BufferedDisk
  /** Writes the chain database. */
  flush(sync: boolean): Promise<void>
}
