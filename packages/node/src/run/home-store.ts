import type { Log } from '@flexbft/core'
import { openStore, StorageError, type Store } from '@flexbft/storage'
import type { Home } from '../home/home.js'
import { storeSettings } from './from-config.js'

/** The store's lock is also the home's: whoever holds it is the home's one node. */
export async function openHomeStore({ paths, chain, config }: Home, log?: Log): Promise<Store> {
  try {
    return await openStore({ directory: paths.data, chain, options: storeSettings(config), log })
  } catch (error) {
    if (!(error instanceof StorageError && error.code === 'in-use')) throw error
    const message = `the home ${paths.root} is already in use by another process; stop that one, or choose another --home`
    throw new StorageError('in-use', message, { cause: error })
  }
}
