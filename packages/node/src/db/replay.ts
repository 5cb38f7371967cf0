/** Checks an app against a home's stored blocks, on a copy of its data. */
import { type Height, parentOf } from '@flexbft/core'
import { openStoreCopy, StorageError, type Store } from '@flexbft/storage'
import type { Home } from '../home/home.js'
import { storeSettings } from '../run/from-config.js'
import { OperatorError } from '../text/index.js'
import type { Difference } from './difference.js'
import { requireData } from './home-data.js'
import { Replayer, type ReplayObserver } from './replayer.js'

/** The copy's old state is never read again, and would only fill the temporary folder. */
const STATE_RETENTION_BLOCKS = 64

export interface Replay {
  /** Whether it began with the app's `init`, or on the stored state after block `from - 1`. */
  readonly start: 'genesis' | 'stored-state'
  /** The first block executed. */
  readonly from: Height
  readonly head: Height
  /** How many blocks, and transactions in them, came out as recorded. */
  readonly blocks: number
  readonly txs: number
  readonly difference: Difference | null
}

export async function replayData(home: Home, observer: ReplayObserver): Promise<Replay> {
  requireData(home)
  const replayer = await Replayer.load(home, observer)
  const store = await openCopy(home, observer)
  try {
    const isWhole = store.blocks.baseHeight === 1
    const head = store.blocks.head.height
    const from = isWhole ? 1 : firstWithStoredParent(store)
    const difference =
      (isWhole ? await replayer.runGenesis(store) : undefined) ?? (await replayer.runBlocks(store, from))

    const blocks = Math.max(0, (difference?.height ?? head + 1) - from)
    const start = isWhole ? 'genesis' : 'stored-state'
    return { start, from, head, blocks, txs: replayer.txCount, difference: difference ?? null }
  } finally {
    await store.close()
  }
}

/** Blocks can be replayed from the genesis even if the stored state is damaged. */
export async function openCopy({ paths, chain, config }: Home, { log }: ReplayObserver): Promise<Store> {
  const options = {
    ...storeSettings(config),
    blockRetention: 'archive',
    stateRetentionBlocks: STATE_RETENTION_BLOCKS,
  } as const
  const folder = { directory: paths.data, chain, options, log }
  try {
    return await openStoreCopy(folder)
  } catch (error) {
    if (!(error instanceof StorageError && error.code === 'corrupt')) throw error
    const store = await openStoreCopy(folder, true)
    log.warn({}, 'the stored state is damaged, so only the blocks are used; "flexbft db verify" says more')
    return store
  }
}

function firstWithStoredParent({ blocks, state }: Store): Height {
  const { baseHeight, head } = blocks
  for (let height = Math.max(baseHeight, state.oldestHeight + 1); height <= head.height; height++) {
    const block = blocks.canonical(height)
    if (block !== undefined && state.at(parentOf(block.header)) !== undefined) return height
  }
  throw new OperatorError(
    `no block can be replayed: this home lacks the blocks below ${baseHeight}, and holds the state before none of the others; let the node run for a while, or replay an archive node's home`,
  )
}
