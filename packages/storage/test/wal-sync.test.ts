import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import type { Batch } from '../src/disk/disk.js'
import { LevelDisk } from '../src/disk/level-disk.js'
import { bytes, temporaryFolder } from './support/blocks.js'
import { type SyncedFile, watchSyncs } from './support/syncs.js'

const SMALL_BATCH: Batch = new Map([['record', bytes('signed')]])
/** More than LevelDB's write buffer takes, in values too small for the value log. The next batch opens a new log. */
const FILLING_BATCH: Batch = new Map(
  Array.from({ length: 192 }, (_, key) => [`key${key}`, new Uint8Array(16 * 1024)]),
)

interface FullLog {
  readonly disk: LevelDisk
  readonly name: string
  readonly file: SyncedFile
  readonly synced: readonly SyncedFile[]
  newestLog(): string
}

/** A database whose write-ahead log is full and was never synced. */
async function withFullLog(): Promise<FullLog> {
  const location = join(temporaryFolder(), 'chain')
  const disk = await LevelDisk.open('chain', location, 0)
  onTestFinished(() => disk.close())
  await disk.write(FILLING_BATCH, false)

  const newestLog = (): string =>
    readdirSync(location)
      .filter((file) => file.endsWith('.log'))
      .sort()
      .at(-1) ?? ''
  const name = newestLog()
  const { ino, size } = statSync(join(location, name))
  const synced = await watchSyncs(join(location, name), () => ({ newestLog: newestLog() }))
  return { disk, name, file: { ino, size }, synced, newestLog }
}

test('unsynced batches are durable before a synced one opens a new log, so that it cannot outlive them', async () => {
  const { disk, name, file, synced, newestLog } = await withFullLog()
  await disk.write(SMALL_BATCH, true)

  expect(newestLog()).not.toBe(name)
  expect(synced[0]).toEqual({ ...file, newestLog: name })
})

test('a log that an unsynced batch has left is synced before that write ends', async () => {
  const { disk, name, file, synced, newestLog } = await withFullLog()
  await disk.write(SMALL_BATCH, false)

  expect(newestLog()).not.toBe(name)
  expect(synced).toEqual([{ ...file, newestLog: newestLog() }])
})
