/** A data folder: `format.json`, the two databases and the count of acknowledged writes. */
import { existsSync } from 'node:fs'
import { mkdir, mkdtemp, readFile, realpath, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { Chain } from '@flexbft/core'
import { StorageError } from '../store.js'
import { openChainDisk, openChainDiskCopy } from './chain-disk.js'
import type { Disk, Disks } from './disk.js'
import { diskFailure, inUse } from './failure.js'
import { isMissing, writeAtomically } from './files.js'
import { lockWithoutOpening } from './level-copy.js'
import { LevelDisk } from './level-disk.js'
import { NEW_STATE, tidyState } from './state-swap.js'

/** Covers every key and record of both databases. */
export const DATA_FORMAT_VERSION = 1

/** A second attempt on LevelDB's lock from the same process would release the lock that the first holds. */
const foldersInUse = new Set<string>()

export interface Folder extends Disks {
  /** To be called once the state disk is closed, while the chain disk still holds the lock. */
  onStateClosed?(): Promise<void>
  /** To be called once both disks are closed. */
  release?(): Promise<void>
}

export interface FolderOptions {
  readonly reclaimBytes: number
  /** Gives an empty state database, and leaves the stored one unread, however damaged it is. */
  readonly emptyState: boolean
}

/** With `emptyState`, the state is written to `state.new/`. */
export async function openFolder(directory: string, chain: Chain, options: FolderOptions): Promise<Folder> {
  let path: string | undefined
  let chainDisk: Disk | undefined
  const release = async (): Promise<void> => void (path !== undefined && foldersInUse.delete(path))

  try {
    const isNew = await checkFormat(directory, chain)
    await mkdir(directory, { recursive: true })
    path = await claim(directory)

    if (isNew) {
      const format = { version: DATA_FORMAT_VERSION, genesisHash: chain.genesisHash }
      await writeAtomically(join(path, 'format.json'), `${JSON.stringify(format, null, 2)}\n`)
    }
    chainDisk = await openChainDisk(path, options.reclaimBytes)
    await tidyState(path)
    const statePath = join(path, options.emptyState ? NEW_STATE : 'state')
    const state = await LevelDisk.open('state', statePath, options.reclaimBytes)
    return { chain: chainDisk, state, release }
  } catch (error) {
    await chainDisk?.close().catch(() => {})
    await release()
    throw diskFailure('chain', `open ${directory}`, error)
  }
}

/** Locks the folder, and opens a copy of it in the system's temporary folder. Releasing it deletes the copy. */
export async function openFolderCopy(
  directory: string,
  chain: Chain,
  options: FolderOptions,
): Promise<Folder> {
  const { reclaimBytes, emptyState } = options
  let path: string | undefined
  let copy: string | undefined
  let unlock: (() => Promise<void>) | undefined
  let chainDisk: Disk | undefined
  const release = async (): Promise<void> => {
    await unlock?.()
    if (path !== undefined) foldersInUse.delete(path)
    if (copy !== undefined) await rm(copy, { recursive: true, force: true })
  }

  try {
    await checkFormat(directory, chain)
    path = await claim(directory)
    copy = await mkdtemp(join(tmpdir(), 'flexbft-copy-'))
    unlock = await lockWithoutOpening(join(path, 'chain'), join(copy, 'lock'))

    chainDisk = await openChainDiskCopy(path, copy, reclaimBytes)
    const state = emptyState
      ? await LevelDisk.open('state', join(copy, 'state'), reclaimBytes)
      : await LevelDisk.openCopy('state', join(path, 'state'), join(copy, 'state'), reclaimBytes)
    return { chain: chainDisk, state, release }
  } catch (error) {
    await chainDisk?.close().catch(() => {})
    await release()
    throw diskFailure('chain', `open a copy of ${directory}`, error)
  }
}

/** Returns the folder's real path. */
async function claim(directory: string): Promise<string> {
  const path = await realpath(directory)
  if (foldersInUse.has(path)) throw inUse(directory)
  foldersInUse.add(path)
  return path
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
