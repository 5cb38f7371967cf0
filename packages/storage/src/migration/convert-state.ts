import type { StateKey } from '@flexbft/app'
import { encode, type Hash, type Height, type Log, ZERO_HASH } from '@flexbft/core'
import { BufferedDisk } from '../disk/buffered-disk.js'
import { corruption } from '../disk/corruption.js'
import type { Disk, StateDisk } from '../disk/disk.js'
import type { StoreOptions } from '../options.js'
import { PROGRESS_KEY, progressCodec } from '../snapshot/snapshots.js'
import type { ImportCursor } from '../state/engine.js'
import { BOUNDS_KEY, boundsCodec, History } from '../state/history/history.js'
import { HistoryImport } from '../state/history/history-import.js'
import { MerkleLayout } from '../state/layout/merkle-layout.js'
import { hashOf } from '../state/trie/digest.js'
import { LOG_ENDS_KEY } from '../state/trie/trie.js'
import { Format1State } from './format-1.js'

/** A batch is written after so many times `settleBytes`. */
const BATCH_SIZE = 8
const BATCHES_PER_REPORT = 4
/** What a write and a block count for, beyond their bytes. */
const WRITE_BYTES = 256
const BLOCK_BYTES = 2048

/** For a chain with a Merkle state. Every batch of the present format leaves the ends of the logs behind. */
export function isFormat1(state: Disk): boolean {
  const has = (key: string): boolean => state.get(key) !== undefined
  return !has(LOG_ENDS_KEY) && (has(BOUNDS_KEY) || has(PROGRESS_KEY))
}

/** Writes a Merkle state of format 1 to an empty disk, and checks the root at every height. It only reads `from`. */
export async function convertState(
  from: Disk,
  to: StateDisk,
  options: StoreOptions,
  log: Log | undefined,
): Promise<void> {
  const old = new Format1State(new BufferedDisk('state', from))
  const disk = new BufferedDisk('state', to)
  const layout = new MerkleLayout(disk, to.files, options)
  const batches = new Batches(BATCH_SIZE * options.settleBytes, log)

  for await (const records of old.unchangedRecords()) {
    for (const [key, record] of records) {
      disk.put(key, record)
      if (batches.isFullAfter(key, record)) await disk.flush(true)
    }
  }
  // The index that was copied has its own salt. Only a snapshot can lack one, and then none is stored.
  const history = new History(disk, layout, options, 0)
  const importer = new HistoryImport(history, layout)

  const bounds = old.disk.load(BOUNDS_KEY, boundsCodec)
  if (bounds === undefined) {
    const progress = old.disk.loadRequired(PROGRESS_KEY, progressCodec)
    const top = await copyEntries(old, progress.header.height, importer, disk, batches)
    const { digest }: Record<string, unknown> = Object(progress.top)
    checkRoot(
      importer.root(top),
      typeof digest === 'string' ? hashOf(digest) : ZERO_HASH,
      progress.header.height,
    )
    disk.put(PROGRESS_KEY, encode(progressCodec, { ...progress, top }))
    return disk.flush(true)
  }

  const first = old.version(bounds.floor)
  const cursor = await copyEntries(old, first.height, importer, disk, batches)
  checkRoot(importer.root(cursor), first.root, first.height)
  await importer.finish(cursor, first)
  await copyBlocks(old, bounds.tip, history, batches)
}

async function copyEntries(
  old: Format1State,
  height: Height,
  importer: HistoryImport,
  disk: BufferedDisk,
  batches: Batches,
): Promise<ImportCursor> {
  let cursor: ImportCursor
  let entries = new Map<StateKey, Uint8Array>()
  let keys = 0
  for await (const page of old.entriesAt(height)) {
    for (const [key, value] of page) {
      entries.set(key, value)
      keys++
      if (!batches.isFullAfter(key, value)) continue
      cursor = importer.addEntries(cursor, entries)
      entries = new Map()
      await disk.flush(true)
      batches.report({ keys }, `${keys} keys of the state after block ${height} are copied`)
    }
  }
  return importer.addEntries(cursor, entries)
}

async function copyBlocks(old: Format1State, tip: Height, history: History, batches: Batches): Promise<void> {
  for (let height = history.floor + 1; height <= tip; height++) {
    const version = old.version(height)
    const writes = history.layout
      .stage(history.requireTip(), old.writesOf(version))
      .keep(history.historyBytes)
    checkRoot(writes.root, version.root, height)
    history.append(version, writes, [])

    if (!batches.isFullAfterBytes(BLOCK_BYTES + writes.extraBytes)) continue
    await history.write()
    batches.report({ height, tip }, `the state after block ${height} of ${tip} is copied`)
  }
  await history.write()
}

function checkRoot(found: Hash, stored: Hash, height: Height): void {
  if (found !== stored) throw corruption('state', `the values after block ${height} do not lead to its root`)
}

class Batches {
  private bytes = 0
  private written = 0

  constructor(
    private readonly batchBytes: number,
    private readonly log: Log | undefined,
  ) {}

  isFullAfter(key: string, value: Uint8Array): boolean {
    return this.isFullAfterBytes(WRITE_BYTES + key.length + value.length)
  }

  /** If it is, the next batch begins. */
  isFullAfterBytes(bytes: number): boolean {
    this.bytes += bytes
    if (this.bytes < this.batchBytes) return false
    this.bytes = 0
    return true
  }

  report(fields: Record<string, number>, progress: string): void {
    if (this.written++ % BATCHES_PER_REPORT === 0) this.log?.info(fields, `migrating the state: ${progress}`)
  }
}
