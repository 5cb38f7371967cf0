/** Writes that a crash cannot leave half done: a file or folder is made aside, synced, then moved into place. */
import { randomBytes } from 'node:crypto'
import * as fs from 'node:fs'
import { basename, dirname, join, resolve } from 'node:path'
import { codeOf, OperatorError } from '../text/index.js'
import { fileFault } from './file-fault.js'

export interface WriteOptions {
  readonly mode?: number
  /** Without it, an existing file is an error. */
  readonly replace?: boolean
}

/**
 * write-file-atomic would not do. When a filling disk takes only a part of a write, it puts that part in place of
 * the old file and reports success. It also cannot refuse to overwrite, and does not sync the folder.
 */
export function writeFileAtomic(path: string, data: string | Uint8Array, options: WriteOptions = {}): void {
  const temporary = temporaryPathOf(path)
  try {
    fs.mkdirSync(dirname(path), { recursive: true })
    const descriptor = fs.openSync(temporary, 'wx', options.mode ?? 0o644)
    try {
      fs.writeFileSync(descriptor, data)
      fs.fsyncSync(descriptor)
    } finally {
      fs.closeSync(descriptor)
    }

    if (options.replace) fs.renameSync(temporary, path)
    else moveUnlessPresent(temporary, path)
    syncFolder(dirname(path))
  } catch (error) {
    throw fileFault('write', path, error)
  } finally {
    discard(temporary)
  }
}

/** Makes a folder of whatever `fill` writes. The path must be new or an empty folder. */
export function writeFolderAtomic(path: string, fill: (temporary: string) => void): void {
  // An empty folder may be a mount point or someone's working directory, so it is filled and not replaced.
  const exists = fs.existsSync(path)
  const temporary = temporaryPathOf(exists ? join(path, 'new') : resolve(path))
  try {
    if (!isEmptyFolder(path)) {
      throw new OperatorError(`${path} is not empty, and nothing is overwritten; choose another folder`)
    }
    fs.mkdirSync(temporary, { recursive: true })
    fill(temporary)

    if (!exists) fs.renameSync(temporary, path)
    else for (const name of fs.readdirSync(temporary)) fs.renameSync(join(temporary, name), join(path, name))
    syncFolder(dirname(temporary))
  } catch (error) {
    throw fileFault('write', path, error)
  } finally {
    discard(temporary)
  }
}

/** True also for a missing folder, and for the root of a new volume. */
export function isEmptyFolder(path: string): boolean {
  return !fs.existsSync(path) || fs.readdirSync(path).every((name) => name === 'lost+found')
}

function temporaryPathOf(path: string): string {
  return join(dirname(path), `.${basename(path)}.${randomBytes(6).toString('hex')}.draft`)
}

function discard(temporary: string): void {
  if (fs.existsSync(temporary)) fs.rmSync(temporary, { recursive: true })
}

/** A link, unlike a rename, fails when the name is taken. */
function moveUnlessPresent(temporary: string, path: string): void {
  try {
    fs.linkSync(temporary, path)
  } catch (error) {
    if (codeOf(error) === 'EEXIST') throw error
    // This file system has no hard links.
    fs.copyFileSync(temporary, path, fs.constants.COPYFILE_EXCL)
    sync(path, 'r+')
  }
}

function syncFolder(path: string): void {
  if (process.platform !== 'win32') sync(path, 'r')
}

function sync(path: string, flags: string): void {
  const descriptor = fs.openSync(path, flags)
  try {
    fs.fsyncSync(descriptor)
  } finally {
    fs.closeSync(descriptor)
  }
}
