import { join } from 'node:path'
import type { Chain, Log } from '@flexbft/core'
import { LevelDisk } from '../disk/level-disk.js'
import { NEW_STATE, swapState, tidyState } from '../disk/state-swap.js'
import type { StoreOptions } from '../options.js'
import { StorageError } from '../store.js'
import { convertState, isFormat1 } from './convert-state.js'

export interface Migration {
  readonly chain: Chain
  readonly options: StoreOptions
  readonly log: Log | undefined
  /** Called when the new state is whole, before it takes the old one's place. */
  beforeSwap?(): Promise<void>
}

/**
 * Takes the open `state/` of a locked folder, and returns it in the present format, or closes it and throws. The new
 * state is written beside the old one, which stays as it was until that is whole, so an interrupted run starts again.
 */
export async function migrateState(
  folder: string,
  state: LevelDisk,
  migration: Migration,
): Promise<LevelDisk> {
  const { chain, options, log } = migration
  let isOld = false
  try {
    isOld = chain.genesis.params.stateCommitment === 'merkle' && isFormat1(state)
    if (!isOld) return state
    log?.info({}, 'migrating the state from data format 1, which is done once and is safe to interrupt')
    const fresh = await LevelDisk.open('state', join(folder, NEW_STATE), options.reclaimBytes)
    await convertState(state, fresh, options, log).finally(() => fresh.close())
    await migration.beforeSwap?.()
  } catch (error) {
    await state.close().catch(() => {})
    // On a full disk, this gives the room back. If it fails, the next start does it.
    await tidyState(folder).catch(() => {})
    if (!(isOld && error instanceof StorageError && error.code === 'io')) throw error
    const context =
      'the state stays as it was, because its migration, which needs room for a second one, failed'
    throw new StorageError('io', `${context}: ${error.message}`, { cause: error })
  }

  await state.close()
  await swapState(folder)
  log?.info({}, 'the state is migrated')
  return LevelDisk.open('state', join(folder, 'state'), options.reclaimBytes)
}
