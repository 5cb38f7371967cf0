/** Inspects and verifies the data folder of a node that is not running. `log` is told of a migration. */
import { readdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { verifySignature } from '@flexbft/app'
import {
  type BlockId,
  type BlockRef,
  type Hash,
  type Height,
  type Log,
  Verifier,
  type View,
} from '@flexbft/core'
import { type Audit, DATA_FORMAT_VERSION, type Store } from '@flexbft/storage'
import type { Home } from '../home/home.js'
import { openHomeStore } from '../run/home-store.js'
import { requireData } from './home-data.js'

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

export function inspectData(home: Home, log?: Log): Promise<DataSummary> {
  return withStore(home, log, async ({ blocks, state, snapshots, record }) => {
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
export function verifyData(home: Home, log?: Log): Promise<Audit> {
  return withStore(home, log, (store) => store.audit(new Verifier(home.chain, verifySignature)))
}

async function withStore<T>(home: Home, log: Log | undefined, use: (store: Store) => Promise<T>): Promise<T> {
  requireData(home)
  const store = await openHomeStore(home, log)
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
