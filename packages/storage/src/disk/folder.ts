/** A data folder: `format.json`, the two databases and the count of acknowledged writes. */
import { existsSync } from 'node:fs'
import { mkdir, mkdtemp, readFile, realpath, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { type Chain, type Log, required } from '@flexbft/core'
import { migrateState } from '../migration/migrate-state.js'
import type { StoreOptions } from '../options.js'
import { StorageError } from '../store.js'
import { openChainDisk, openChainDiskCopy } from './chain-disk.js'
import type { Disk, Disks } from './disk.js'
import { diskFailure, inUse } from './failure.js'
import { isMissing, writeAtomically } from './files.js'
import { lockWithoutOpening } from './level-copy.js'
import { LevelDisk } from './level-disk.js'
import { NEW_STATE, tidyState } from './state-swap.js'

/** Covers every file and record of the folder. Version 2 added the chain's journal and the Merkle state's logs. */
export const DATA_FORMAT_VERSION = 2

/** A second attempt on LevelDB's lock from the same process would release the lock that the first holds. */
const foldersInUse = new Set<string>()

export interface Folder extends Disks {
  /** To be called once the state disk is closed, while the chain disk still holds the lock. */
  onStateClosed?(): Promise<void>
  /** To be called once both disks are closed. */
  release?(): Promise<void>
}

export interface FolderOptions extends StoreOptions {
  /** Is told how a migration goes. */
  readonly log: Log | undefined
  /** Gives an empty state database, and leaves the stored one unread, however damaged it is. */
  readonly emptyState: boolean
}

/** Brings an older folder to the present format. With `emptyState`, the state is written to `state.new/`. */
export async function openFolder(directory: string, chain: Chain, options: FolderOptions): Promise<Folder> {
  let path: string | undefined
  let state: LevelDisk | undefined
  const release = async (): Promise<void> => void (path !== undefined && foldersInUse.delete(path))

  try {
    const version = await checkFormat(directory, chain)
    await mkdir(directory, { recursive: true })
    const claimed = await claim(directory)
    path = claimed

    if (version === undefined) await writeFormat(claimed, chain)
    const chainDisk = await openChainDisk(claimed, options.reclaimBytes, async () => {
      state = await openState(claimed, version ?? DATA_FORMAT_VERSION, chain, options)
    })
    return { chain: chainDisk, state: required(state, 'the state database'), release }
  } catch (error) {
    await state?.close().catch(() => {})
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
    return {
      chain: chainDisk,
      state: await migrateState(copy, state, { chain, options, log: options.log }),
      release,
    }
  } catch (error) {
    await chainDisk?.close().catch(() => {})
    await release()
    throw diskFailure('chain', `open a copy of ${directory}`, error)
  }
}

/**
 * The folder is locked. A build that knows only an older format must refuse it before it holds anything newer, but
 * until a migration has succeeded that build can still run on it.
 */
async function openState(
  path: string,
  version: number,
  chain: Chain,
  options: FolderOptions,
): Promise<LevelDisk> {
  let isMarked = version === DATA_FORMAT_VERSION
  const mark = async (): Promise<void> => {
    if (!isMarked) await writeFormat(path, chain)
    isMarked = true
  }

  await tidyState(path)
  const found = await LevelDisk.open(
    'state',
    join(path, options.emptyState ? NEW_STATE : 'state'),
    options.reclaimBytes,
  )
  const state = await migrateState(path, found, { chain, options, log: options.log, beforeSwap: mark })
  await mark().catch(async (error: unknown) => {
    await state.close().catch(() => {})
    throw error
  })
  return state
}

function writeFormat(path: string, { genesisHash }: Chain): Promise<void> {
  const format = { version: DATA_FORMAT_VERSION, genesisHash }
  return writeAtomically(join(path, 'format.json'), `${JSON.stringify(format, null, 2)}\n`)
}

/** Returns the folder's real path. */
async function claim(directory: string): Promise<string> {
  const path = await realpath(directory)
  if (foldersInUse.has(path)) throw inUse(directory)
  foldersInUse.add(path)
  return path
}

/** Returns the folder's version, unless it is new. It only reads, so a folder that it refuses is untouched. */
async function checkFormat(directory: string, chain: Chain): Promise<number | undefined> {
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
    return undefined
  }

  const { version, genesisHash } = format ?? {}
  if (typeof version === 'number' && version > DATA_FORMAT_VERSION) {
    throw new StorageError(
      'newer-format',
      `${directory} has data format ${version}, but this build reads up to ${DATA_FORMAT_VERSION}; upgrade flexbft`,
    )
  }
  if (
    (version !== 1 && version !== DATA_FORMAT_VERSION) ||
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
  return version
}
