/** A data folder: `format.json`, the two databases and the count of acknowledged writes. */
import { existsSync } from 'node:fs'
import { mkdir, readFile, realpath } from 'node:fs/promises'
import { join } from 'node:path'
import type { Chain } from '@flexbft/core'
import { StorageError } from '../store.js'
import type { Disk, Disks } from './disk.js'
import { diskFailure, inUse } from './failure.js'
import { isMissing, writeAtomically } from './files.js'
import { LevelDisk } from './level-disk.js'
import { SyncCountingDisk } from './sync-counting-disk.js'

/** Covers every key and record of both databases. */
export const DATA_FORMAT_VERSION = 1

/** A second attempt on LevelDB's lock from the same process would release the lock that the first holds. */
const foldersInUse = new Set<string>()

export interface Folder extends Disks {
  /** To be called once both disks are closed. */
  release(): void
}

export interface FolderOptions {
  readonly reclaimBytes: number
  readonly discardState: boolean
}

export async function openFolder(directory: string, chain: Chain, options: FolderOptions): Promise<Folder> {
  let path: string | undefined
  let chainDisk: Disk | undefined
  const release = (): void => void (path !== undefined && foldersInUse.delete(path))

  try {
    const isNew = await checkFormat(directory, chain)
    await mkdir(directory, { recursive: true })
    const resolved = await realpath(directory)
    if (foldersInUse.has(resolved)) throw inUse(directory)
    path = resolved
    foldersInUse.add(path)

    if (isNew) {
      const format = { version: DATA_FORMAT_VERSION, genesisHash: chain.genesisHash }
      await writeAtomically(join(path, 'format.json'), `${JSON.stringify(format, null, 2)}\n`)
    }
    chainDisk = await LevelDisk.open('chain', join(path, 'chain'), options.reclaimBytes)
    chainDisk = await SyncCountingDisk.open(chainDisk, join(path, 'acknowledged'))
    if (options.discardState) await LevelDisk.destroy(join(path, 'state'))
    const state = await LevelDisk.open('state', join(path, 'state'), options.reclaimBytes)
    return { chain: chainDisk, state, release }
  } catch (error) {
    await chainDisk?.close().catch(() => {})
    release()
    throw diskFailure('chain', `open ${directory}`, error)
  }
}

/** Says whether the folder is new. It only reads, so a folder that it refuses is untouched. */
async function checkFormat(directory: string, chain: Chain): Promise<boolean> {
  const file = join(directory, 'format.json')
  const unreadable = (fault: string): StorageError =>
    new StorageError('corrupt', `${file} ${fault}; restore it, or move the data folder away to sync again`)

  let format: { version?: unknown; genesisHash?: unknown } | null
  try {
    format = JSON.parse(await readFile(file, 'utf8'))
  } catch (error) {
    if (error instanceof SyntaxError) throw unreadable('is not JSON')
    if (!isMissing(error)) throw error
    if (existsSync(join(directory, 'chain'))) throw unreadable('is missing')
    return true
  }

  const { version, genesisHash } = format ?? {}
  if (typeof version === 'number' && version > DATA_FORMAT_VERSION) {
    throw new StorageError(
      'newer-format',
      `${directory} has data format ${version}, but this build reads up to ${DATA_FORMAT_VERSION}; upgrade flexbft`,
    )
  }
  if (
    version !== DATA_FORMAT_VERSION ||
    typeof genesisHash !== 'string' ||
    !/^[0-9a-f]{64}$/.test(genesisHash)
  ) {
    throw unreadable('names no format version and genesis hash')
  }
  if (genesisHash !== chain.genesisHash) {
    throw new StorageError(
      'other-chain',
      `${directory} holds the chain with genesis ${genesisHash}, not ${chain.genesisHash}; restore that genesis.json, or move the data folder away`,
    )
  }
  return false
}
