import { open, rename } from 'node:fs/promises'
import { dirname } from 'node:path'

export function isMissing(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === 'ENOENT'
}

export function isOutOfFiles(error: unknown): boolean {
  const { code } = error as NodeJS.ErrnoException
  return code === 'EMFILE' || code === 'ENFILE'
}

/** Makes the names in a directory durable. Windows neither needs nor allows it. */
export async function syncDirectory(directory: string): Promise<void> {
  if (process.platform === 'win32') return
  const handle = await open(directory, 'r')
  try {
    await handle.sync()
  } finally {
    await handle.close()
  }
}

/**
 * Not `write-file-atomic`: that takes a short write, as at a file size limit, for a whole one and renames the
 * truncated file into place. Nor does it sync the directory.
 */
export async function writeAtomically(path: string, content: string | Uint8Array): Promise<void> {
  const handle = await open(`${path}.new`, 'w')
  try {
    await handle.writeFile(content)
    await handle.sync()
  } finally {
    await handle.close()
  }
  await rename(`${path}.new`, path)
  await syncDirectory(dirname(path))
}
