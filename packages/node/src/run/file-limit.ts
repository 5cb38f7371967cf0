import { closeSync, openSync, readSync } from 'node:fs'

interface Report {
  readonly userLimits?: { readonly open_files?: { readonly soft?: number | string } }
}

/** How many files and sockets this process may have open. Infinity where the system sets no limit. */
export class FileLimit {
  /** Kept open, because a process at its limit could not open it. */
  private descriptor: number | undefined
  private readonly buffer = Buffer.alloc(4096)
  private last = Number.POSITIVE_INFINITY

  constructor() {
    try {
      this.descriptor = openSync('/proc/self/limits', 'r')
    } catch {
      // Only Linux has that file, and only there can another process change the limit.
      this.last = limitOf((process.report.getReport() as Report).userLimits?.open_files?.soft)
    }
  }

  read(): number {
    if (this.descriptor === undefined) return this.last
    try {
      const length = readSync(this.descriptor, this.buffer, 0, this.buffer.length, 0)
      this.last = limitOf(/^Max open files +(\d+)/m.exec(this.buffer.toString('latin1', 0, length))?.[1])
    } catch {
      // The last reading stands.
    }
    return this.last
  }

  close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor)
    this.descriptor = undefined
  }
}

function limitOf(value: number | string | undefined): number {
  const limit = Number(value)
  return Number.isNaN(limit) ? Number.POSITIVE_INFINITY : limit
}
