import { closeSync, openSync, readdirSync, readSync } from 'node:fs'
import { open, rm } from 'node:fs/promises'
import { join } from 'node:path'
import type { Files } from './disk.js'
import { diskFailure } from './failure.js'
import { isMissing, isOutOfFiles, syncDirectory } from './files.js'

const READERS_MAX = 64
/** The readers, and for each of the state's two logs the file that is being written or its folder. */
export const FOLDER_FILES_MAX = READERS_MAX + 2

/** Files in the state database's folder. */
export class FolderFiles implements Files {
  /** Oldest first. It is a plain map, which a read that is interrupted cannot leave half updated. */
  private readonly readers = new Map<string, number>()

  constructor(private readonly location: string) {}

  list(): string[] {
    try {
      return readdirSync(this.location)
    } catch (error) {
      throw diskFailure('state', `list ${this.location}`, error)
    }
  }

  read(name: string, offset: number, into: Uint8Array, length: number): number {
    try {
      return readSync(this.readers.get(name) ?? this.openReader(name), into, 0, length, offset)
    } catch (error) {
      if (isMissing(error)) return 0
      throw diskFailure('state', `read ${this.pathOf(name)}`, error)
    }
  }

  async append(name: string, offset: number, pieces: readonly Uint8Array[]): Promise<void> {
    try {
      const handle = await open(this.pathOf(name), offset === 0 ? 'wx' : 'r+')
      try {
        let at = offset
        for (let rest = pieces; rest.length > 0; ) {
          const { bytesWritten } = await handle.writev(rest, at)
          at += bytesWritten
          rest = withoutFirst(rest, bytesWritten)
        }
        await handle.datasync()
      } finally {
        await handle.close()
      }
      if (offset === 0) await syncDirectory(this.location)
    } catch (error) {
      throw diskFailure('state', `write ${this.pathOf(name)}`, error)
    }
  }

  async remove(name: string): Promise<void> {
    try {
      this.closeReader(name)
      await rm(this.pathOf(name), { force: true })
    } catch (error) {
      throw diskFailure('state', `delete ${this.pathOf(name)}`, error)
    }
  }

  pathOf(name: string): string {
    return join(this.location, name)
  }

  close(): void {
    this.closeReaders(0)
  }

  private openReader(name: string): number {
    this.closeReaders(READERS_MAX - 1)
    try {
      const fd = openSync(this.pathOf(name), 'r')
      this.readers.set(name, fd)
      return fd
    } catch (error) {
      if (!isOutOfFiles(error) || this.readers.size === 0) throw error
      this.closeReaders(0)
      return this.openReader(name)
    }
  }

  private closeReaders(keep: number): void {
    for (const name of this.readers.keys()) if (this.readers.size > keep) this.closeReader(name)
  }

  private closeReader(name: string): void {
    const fd = this.readers.get(name)
    this.readers.delete(name)
    if (fd !== undefined) closeSync(fd)
  }
}

/** What is left of the pieces after a write of so many bytes. */
function withoutFirst(pieces: readonly Uint8Array[], bytes: number): Uint8Array[] {
  const rest: Uint8Array[] = []
  let skip = bytes
  for (const piece of pieces) {
    if (skip < piece.length) rest.push(piece.subarray(skip))
    skip = Math.max(0, skip - piece.length)
  }
  return rest
}
