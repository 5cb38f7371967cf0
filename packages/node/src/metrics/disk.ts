import { readdir, stat, statfs } from 'node:fs/promises'
import { join } from 'node:path'
import type { Registry } from 'prom-client'
import { gauge } from './readings.js'

/** Anyone who can reach the API can scrape, so the folder is walked at most this often. */
const WALK_INTERVAL_MS = 1000

export function registerDisk(registry: Registry, folder: string): void {
  let size: Promise<number | undefined> = Promise.resolve(undefined)
  let freshUntilMs = 0

  gauge(registry, 'flexbft_disk_used_bytes', 'The size of the data folder.', () => {
    if (performance.now() < freshUntilMs) return size
    freshUntilMs = Number.POSITIVE_INFINITY
    size = sizeOf(folder)
      .catch(() => undefined)
      .finally(() => {
        freshUntilMs = performance.now() + WALK_INTERVAL_MS
      })
    return size
  })
  gauge(registry, 'flexbft_disk_free_bytes', "Free space on the data folder's volume.", () =>
    statfs(folder).then(
      ({ bavail, bsize }) => bavail * bsize,
      () => undefined,
    ),
  )
}

/** One file at a time, to leave the thread pool to the node's own writes. */
async function sizeOf(folder: string): Promise<number> {
  let bytes = 0
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name)
    const size = entry.isDirectory() ? sizeOf(path) : stat(path).then((file) => file.size)
    // Compaction removes files during the walk, and lost+found is closed to us.
    bytes += await size.catch(() => 0)
  }
  return bytes
}
