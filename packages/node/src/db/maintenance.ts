/** What `flexbft db` does to the data folder of a node that is not running. */
import { existsSync } from 'node:fs'
import { readdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { Executor, verifySignature } from '@flexbft/app'
import {
  type BlockId,
  type BlockRef,
  type Hash,
  type Height,
  type Log,
  Verifier,
  type View,
} from '@flexbft/core'
import { States } from '@flexbft/engine'
import { type Audit, DATA_FORMAT_VERSION, StorageError, type Store } from '@flexbft/storage'
import type { Home } from '../home/home.js'
import { loadHomeApp } from '../run/home-app.js'
import { openHomeStore } from '../run/home-store.js'
import { systemRuntime } from '../run/runtime.js'
import { snapshotObstacle } from '../run/snapshot-settings.js'
import { OperatorError } from '../text/index.js'

export interface DataSummary {
  readonly format: number
  readonly chainId: string
  readonly genesisHash: Hash
  readonly baseHeight: Height
  readonly head: BlockId
  readonly state: { readonly oldestHeight: Height; readonly settled: BlockRef } | null
  /** One that has been begun and not finished. */
  readonly snapshot: { readonly height: Height; readonly entries: number } | null
  readonly signingRecord: {
    readonly view: View
    readonly lock: BlockId
    readonly lastVote: BlockId | null
    readonly lastFinalVote: BlockId | null
  } | null
  readonly bytes: { readonly chain: number; readonly state: number }
}

export function inspectData(home: Home): Promise<DataSummary> {
  return withStore(home, false, async ({ blocks, state, snapshots, record }) => {
    const { view, height, hash } = blocks.head
    const { settled, oldestHeight } = state
    const { progress } = snapshots
    return {
      format: DATA_FORMAT_VERSION,
      chainId: home.chain.genesis.chainId,
      genesisHash: home.chain.genesisHash,
      baseHeight: blocks.baseHeight,
      head: { view, height, hash },
      state: settled === undefined ? null : { oldestHeight, settled },
      snapshot:
        progress === undefined ? null : { height: progress.header.height, entries: progress.entryCount },
      signingRecord:
        record === undefined
          ? null
          : {
              view: record.view,
              lock: record.lock.block,
              lastVote: record.lastVote?.block ?? null,
              lastFinalVote: record.lastFinalVote?.block ?? null,
            },
      bytes: {
        chain: await bytesIn(join(home.paths.data, 'chain')),
        state: await bytesIn(join(home.paths.data, 'state')),
      },
    }
  })
}

/** Throws `StorageError` at the first fault. */
export function verifyData(home: Home): Promise<Audit> {
  return withStore(home, false, (store) => store.audit(new Verifier(home.chain, verifySignature)))
}

/**
 * Deletes the state and executes every block again; returns the height reached. Pruned blocks make that
 * impossible: then, with `fromSnapshot`, it only deletes the state, which the next start takes from peers.
 */
export async function rebuildState(home: Home, fromSnapshot: boolean, log: Log): Promise<Height | undefined> {
  const { chain } = home
  const execution = new Executor(await loadHomeApp(home), chain, verifySignature)
  const obstacle = snapshotObstacle(home)
  const isPruned = ({ blocks: { baseHeight } }: Store): boolean => {
    if (baseHeight === 1 || (fromSnapshot && obstacle === undefined)) return baseHeight > 1
    const remedy =
      obstacle === undefined
        ? 'add --from-snapshot to drop the state and take it from peers at the next start'
        : `it cannot come from peers either, as ${obstacle}; restore a backup or sync afresh from an archive node`
    throw new OperatorError(
      `the state cannot be rebuilt, because the blocks below ${baseHeight} are pruned; ${remedy}`,
    )
  }

  // State that still opens is deleted only once it is known that it can be had again.
  await withStore(home, false, async (store) => isPruned(store)).catch((error) => {
    if (!(error instanceof StorageError && error.code === 'corrupt')) throw error
  })

  return withStore(home, true, async (store) => {
    if (isPruned(store)) return undefined
    const { head } = store.blocks
    // Recovering awaits all its own work, so nothing is left to follow.
    await new States({ store, execution, runtime: systemRuntime, log, follow: () => {} }, () => {}).recover(
      head,
    )
    await store.settle(head, true)
    return head.height
  })
}

async function withStore<T>(
  home: Home,
  discardState: boolean,
  use: (store: Store) => Promise<T>,
): Promise<T> {
  if (!['format.json', 'chain'].some((name) => existsSync(join(home.paths.data, name)))) {
    throw new OperatorError(`${home.paths.data} holds no data yet; start the node first, or check --home`)
  }
  const store = await openHomeStore(home, discardState)
  try {
    return await use(store)
  } finally {
    await store.close()
  }
}

async function bytesIn(folder: string): Promise<number> {
  let bytes = 0
  // LevelDB may delete a file between the listing and the look at it.
  for (const name of await readdir(folder))
    bytes += (await stat(join(folder, name)).catch(() => undefined))?.size ?? 0
  return bytes
}
