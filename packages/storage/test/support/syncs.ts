import { fstatSync } from 'node:fs'
import { type FileHandle, open } from 'node:fs/promises'
import { onTestFinished, vi } from 'vitest'

export interface SyncedFile {
  readonly ino: number
  readonly size: number
}

/**
 * The inode and size of each file that Node has synced, which on macOS is a full sync. LevelDB's own syncs do not
 * show. `alsoNote` adds what else is true as a sync ends.
 */
export async function watchSyncs(
  someFile: string,
  alsoNote: () => object = () => ({}),
): Promise<SyncedFile[]> {
  const handle = await open(someFile)
  await handle.close()
  const prototype: FileHandle = Object.getPrototypeOf(handle)
  const { datasync } = prototype
  const synced: SyncedFile[] = []
  const spy = vi.spyOn(prototype, 'datasync').mockImplementation(async function (this: FileHandle) {
    const { ino, size } = fstatSync(this.fd)
    await datasync.call(this)
    synced.push({ ino, size, ...alsoNote() })
  })
  onTestFinished(() => spy.mockRestore())
  return synced
}
