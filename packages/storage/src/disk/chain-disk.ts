/** Opens the chain database of a data folder. */
import { join } from 'node:path'
import type { Disk } from './disk.js'
import { JournaledDisk } from './journaled-disk.js'
import { LevelDisk } from './level-disk.js'

/** The disk holds the folder's lock until it closes. `onLocked` runs before anything of data format 2 is written. */
export async function openChainDisk(
  folder: string,
  reclaimBytes: number,
  onLocked?: () => Promise<void>,
): Promise<Disk> {
  const database = await LevelDisk.open('chain', join(folder, 'chain'), reclaimBytes)
  await onLocked?.().catch(async (error: unknown) => {
    await database.close().catch(() => {})
    throw error
  })
  return withJournal(database, folder)
}

/** Opens a copy, which it makes in the folder `copy`. No byte of `folder` changes. */
export async function openChainDiskCopy(folder: string, copy: string, reclaimBytes: number): Promise<Disk> {
  const database = await LevelDisk.openCopy('chain', join(folder, 'chain'), join(copy, 'chain'), reclaimBytes)
  return withJournal(database, copy)
}

async function withJournal(database: LevelDisk, folder: string): Promise<Disk> {
  const paths = { journal: join(folder, 'chain', 'journal'), acknowledged: join(folder, 'acknowledged') }
  try {
    return await JournaledDisk.open(database, paths)
  } catch (error) {
    await database.close().catch(() => {})
    throw error
  }
}
