import { StorageError } from '../store.js'
import { corruption } from './corruption.js'
import type { DiskName } from './disk.js'

export function inUse(directory: string): StorageError {
  const message = `${directory} is already in use by another node or command; stop that one, or use another home`
  return new StorageError('in-use', message)
}

export function isLocked(error: unknown): boolean {
  return (error as { cause?: { code?: string } }).cause?.code === 'LEVEL_LOCKED'
}

/** Turns an error of LevelDB or of the file system into a cause and a remedy. `action` is like `write /a/b`. */
export function diskFailure(disk: DiskName, action: string, error: unknown): StorageError {
  if (error instanceof StorageError) return error
  const root = error instanceof Error && error.cause instanceof Error ? error.cause : error
  const cause = (root instanceof Error ? root.message : String(root)).replace(/\s+/g, ' ')

  if (
    /^Corruption|^NotFound|does not exist|\.(ldb|sst): No such file|MANIFEST-\d+: No such file/.test(cause)
  ) {
    return corruption(disk, `cannot ${action} (${cause})`, error)
  }
  return new StorageError('io', `cannot ${action}: ${cause}; ${remedyFor(cause)}`, { cause: error })
}

function remedyFor(cause: string): string {
  if (/no space|quota/i.test(cause)) return 'free some space on that disk'
  if (/too large/i.test(cause)) return "raise the process's file size limit"
  if (/too many open/i.test(cause)) return "raise the process's limit of open files"
  if (/permission|not permitted|read-only/i.test(cause)) return 'let this user write to the folder'
  return 'check the disk and the folder'
}
