import { randomInt } from 'node:crypto'
import type { Chain } from '@flexbft/core'
import type { Disks } from './disk/disk.js'
import { openFolder } from './disk/folder.js'
import { DiskStore } from './disk-store.js'
import { type StoreOptions, withDefaults } from './options.js'
import type { CreateStateEngine } from './state/engine.js'
import { LayeredEngine } from './state/history/layered-engine.js'
import type { Store } from './store.js'

interface OpenOptions {
  readonly chain: Chain
  readonly options?: Partial<StoreOptions>
}

/**
 * Opens a data folder, or makes one. `discardState` deletes the state database unread, however damaged it
 * is. Throws `StorageError`.
 */
export async function openStore(
  openOptions: OpenOptions & { readonly directory: string; readonly discardState?: boolean },
): Promise<Store> {
  const { directory, chain, discardState = false } = openOptions
  const options = withDefaults(openOptions.options)
  const folder = await openFolder(directory, chain, { reclaimBytes: options.reclaimBytes, discardState })
  return start(folder, chain, options, randomInt(2 ** 32), folder.release)
}

/** Opens a store on any disks, such as `MemoryDisks`. What it does depends on the calls made to it alone. */
export async function openStoreOn({
  disks,
  chain,
  options,
}: OpenOptions & { readonly disks: Disks }): Promise<Store> {
  return start(disks, chain, withDefaults(options), 0, () => {})
}

async function start(
  disks: Disks,
  chain: Chain,
  options: StoreOptions,
  salt: number,
  onClosed: () => void,
): Promise<Store> {
  const createEngine: CreateStateEngine = (disk, chainAccess) =>
    new LayeredEngine(disk, chain, options, salt, chainAccess)
  try {
    const store = new DiskStore(disks, chain, options, createEngine, onClosed)
    await store.state.recover()
    return store
  } catch (error) {
    await Promise.allSettled([disks.state.close(), disks.chain.close()])
    onClosed()
    throw error
  }
}
