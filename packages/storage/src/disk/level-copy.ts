/**
 * Opening a LevelDB database writes to it, so what must stay untouched is opened through a copy. The copy links to
 * the files that are never written again, which are nearly all of the bytes.
 */
import { constants, existsSync } from 'node:fs'
import { access, chmod, copyFile, link, mkdir, readdir, rm, symlink } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { inUse, isLocked } from './failure.js'

/** Windows keeps symbolic links for administrators. */
const linkTo = process.platform === 'win32' ? link : symlink

/** Takes the lock of the database at `source` through an empty one at `location`. Returns what releases it. */
export async function lockWithoutOpening(source: string, location: string): Promise<() => Promise<void>> {
  const lock = join(source, 'LOCK')
  await mkdir(location)
  try {
    await access(lock, constants.W_OK)
    await linkTo(lock, join(location, 'LOCK'))
  } catch (error) {
    // No node runs on a backup that lacks the file, or on a disk that is mounted read-only.
    if (!['ENOENT', 'EROFS'].includes((error as NodeJS.ErrnoException).code ?? '')) throw error
  }

  const db = new ClassicLevel(location)
  await db.open().catch((error: unknown) => {
    throw isLocked(error) ? inUse(dirname(source)) : error
  })
  return () => db.close()
}

/** Before anything is written to the copy, `detachValues` must follow. */
export async function copyDatabase(source: string, location: string): Promise<void> {
  const names = existsSync(source) ? await readdir(source) : []
  const numberOf = (name: string): number => Number.parseInt(name, 10)
  // A later table may be one that a crash cut short, and LevelDB would write a new one under its name.
  const oldestLog = Math.min(...names.filter((name) => name.endsWith('.log')).map(numberOf))
  await mkdir(location)

  for (const name of names.filter((name) => !/^(LOCK|LOG)/.test(name))) {
    const isLinked =
      /\.(values|trie|data)$/.test(name) || (name.endsWith('.ldb') && numberOf(name) < oldestLog)
    await (isLinked ? linkTo : copyWritable)(join(source, name), join(location, name))
  }
}

/** Gives the copy its own files for the segments of the value log that can still be written to. */
export async function detachValues(source: string, location: string, firstSegment: number): Promise<void> {
  for (const name of await readdir(location)) {
    if (!name.endsWith('.values') || Number.parseInt(name, 10) < firstSegment) continue
    await rm(join(location, name))
    await copyWritable(join(source, name), join(location, name))
  }
}

async function copyWritable(from: string, to: string): Promise<void> {
  await copyFile(from, to)
  await chmod(to, 0o600)
}
