import { randomInt } from 'node:crypto'
import type { Chain, Log } from '@flexbft/core'
import type { Disks } from './disk/disk.js'
import { diskFailure } from './disk/failure.js'
import { type Folder, openFolder, openFolderCopy } from './disk/folder.js'
import { swapState, tidyState } from './disk/state-swap.js'
import { DiskStore } from './disk-store.js'
import { type StoreOptions, withDefaults } from './options.js'
import type { CreateStateEngine } from './state/engine.js'
import { LayeredEngine } from './state/history/layered-engine.js'
import type { Store } from './store.js'

interface OpenOptions {
  readonly chain: Chain
  readonly options?: Partial<StoreOptions>
}

interface FolderOpenOptions extends OpenOptions {
  readonly directory: string
  /** Is told how the migration of an older folder goes. */
  readonly log?: Log
}

/** Opens a data folder, migrating an older one, or makes one. Throws `StorageError`. */
export async function openStore({
  directory,
  chain,
  options: given,
  log,
}: FolderOpenOptions): Promise<Store> {
  const options = withDefaults(given)
  const folder = await openFolder(directory, chain, { ...options, log, emptyState: false })
  return start(folder, chain, options, randomSalt())
}

/**
 * Opens a temporary copy of a data folder, which costs little time or space. The folder is locked until the store
 * closes, and no byte of it changes. With `emptyState` the copy has the blocks alone.
 */
export async function openStoreCopy(
  { directory, chain, options: given, log }: FolderOpenOptions,
  emptyState = false,
): Promise<Store> {
  const options = withDefaults(given)
  return start(
    await openFolderCopy(directory, chain, { ...options, log, emptyState }),
    chain,
    options,
    randomSalt(),
  )
}

/**
 * Hands `fill` a store that has the folder's blocks and no state, and prunes no blocks. The state that it has settled
 * when it resolves replaces the folder's. If it rejects, or the process ends first, the folder keeps its old state.
 */
export async function replaceState<T>(
  { directory, chain, options: given, log }: FolderOpenOptions,
  fill: (store: Store) => Promise<T>,
): Promise<T> {
  const options = withDefaults({ ...given, blockRetention: 'archive' })
  const folder = await openFolder(directory, chain, { ...options, log, emptyState: true })
  let isWhole = false
  const onStateClosed = (): Promise<void> =>
    (isWhole ? swapState(directory) : tidyState(directory)).catch((error: unknown) => {
      throw diskFailure('state', `replace the state in ${directory}`, error)
    })

  const store = await start({ ...folder, onStateClosed }, chain, options, randomSalt())
  try {
    const result = await fill(store)
    // It fails if any earlier write has.
    await store.write()
    isWhole = true
    return result
  } finally {
    await store.close()
  }
}

/** Opens a store on any disks, such as `MemoryDisks`. What it does depends on the calls made to it alone. */
export async function openStoreOn({
  disks,
  chain,
  options,
}: OpenOptions & { readonly disks: Disks }): Promise<Store> {
  return start(disks, chain, withDefaults(options), 0)
}

function randomSalt(): number {
  return randomInt(2 ** 32)
}

async function start(folder: Folder, chain: Chain, options: StoreOptions, salt: number): Promise<Store> {
  const createEngine: CreateStateEngine = (disk, chainAccess) =>
    new LayeredEngine(disk, folder.state.files, chain, options, salt, chainAccess)
  try {
    const store = new DiskStore(folder, chain, options, createEngine)
    await store.state.recover()
    return store
  } catch (error) {
    await Promise.allSettled([folder.state.close(), folder.chain.close()])
    await folder.release?.()
    throw error
  }
}
