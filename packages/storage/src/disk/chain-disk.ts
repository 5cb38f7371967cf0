/** Opens the chain database of a data folder. */
import { join } from 'node:path'
import type { Disk } from './disk.js'
import { LevelDisk } from './level-disk.js'
import { SyncCountingDisk } from './sync-counting-disk.js'

/** The disk holds the folder's lock until it closes. */
export async function openChainDisk(folder: string, reclaimBytes: number): Promise<Disk> {
  const database = await LevelDisk.open('chain', join(folder, 'chain'), reclaimBytes)
  try {
    return await SyncCountingDisk.open(database, join(folder, 'acknowledged'))
  } catch (error) {
    await database.close().catch(() => {})
    throw error
  }
}

/** Opens a copy, which it makes in the folder `copy`. No byte of `folder` changes. */
export function openChainDiskCopy(folder: string, copy: string, reclaimBytes: number): Promise<Disk> {
  return LevelDisk.openCopy('chain', join(folder, 'chain'), join(copy, 'chain'), reclaimBytes)
}
