/** Runs a new version's `migrate` on a copy of a home's present state. */
import { resolve } from 'node:path'
import { AppError, appFrames, loadApp, type StateView } from '@flexbft/app'
import { Epoch, type Hash, type Height, required } from '@flexbft/core'
import type { Store } from '@flexbft/storage'
import type { Home } from '../home/home.js'
import { AppFaultLog } from '../run/app-faults.js'
import { homeExecutor, loadHomeApp } from '../run/home-app.js'
import { OperatorError } from '../text/index.js'
import { requireData } from './home-data.js'
import { openCopy } from './replay.js'
import { Replayer, type ReplayObserver } from './replayer.js'

export interface Rehearsal {
  /** The block on whose state it ran. */
  readonly height: Height
  readonly version: number
  /** By `migrate` and by an empty block after it. */
  readonly writes: number
  readonly deletes: number
  readonly stateRoot: Hash
  readonly durationMs: number
}

/** It runs twice, since validators that disagree on a migration would stop the chain. */
export async function rehearseMigration(
  home: Home,
  path: string,
  observer: ReplayObserver,
): Promise<Rehearsal> {
  requireData(home)
  const replayer = await Replayer.load(home, observer)
  const store = await openCopy(home, observer)
  try {
    const { settled } = store.state
    if (settled === undefined) throw new OperatorError('this home has no state; start its node first')
    const difference = await replayer.runBlocks(store, settled.height + 1)
    if (difference !== undefined) throw new OperatorError(difference.message)

    const [first, second] = [
      await migrate(home, store, path, observer),
      await migrate(home, store, path, observer),
    ]
    if (first.stateRoot === second.stateRoot) return first
    throw new OperatorError(
      `two runs of the migration led to different states, ${first.stateRoot} and ${second.stateRoot}; keep clocks and randomness out of it`,
    )
  } finally {
    await store.close()
  }
}

async function migrate(home: Home, store: Store, path: string, { log }: ReplayObserver): Promise<Rehearsal> {
  const { blocks, state, epochs } = store
  const { head } = blocks
  const { name } = home.chain.genesis.app
  const app = await loadApp(resolve(path), home.paths.root)
  if (app.name !== name)
    throw new OperatorError(`${path} is named "${app.name}", but this chain runs "${name}"`)

  const { handover, number } = epochs.current
  const version = handover.appVersion + 1
  const next = { ...handover, appVersion: version, previousAppVersion: handover.appVersion }
  const executor = homeExecutor(home, await loadHomeApp(home), new AppFaultLog(log), {
    get: () => app,
    remedy: () => '',
  })
  const execution = executor.inEpoch(new Epoch(number + 1, head.hash, next, head.header), (at) =>
    epochs.at(at),
  )

  const before = required(state.at(head), "the head's state")
  let values: (Uint8Array | null)[] = []
  const parent: StateView = {
    prepareReads: () => before.prepareReads?.(),
    get: (key) => before.get(key),
    scan: (...args) => before.scan(...args),
    findTx: (id) => before.findTx(id),
    stage: (writes) => {
      values = [...writes.values()]
      return before.stage(writes)
    },
  }
  const startMs = performance.now()
  try {
    const { block } = execution.build(parent, { height: head.height + 1, timeMs: head.header.timeMs + 1 }, [])
    const deletes = values.filter((value) => value === null).length
    const durationMs = Math.round(performance.now() - startMs)
    return {
      height: head.height,
      version,
      writes: values.length - deletes,
      deletes,
      stateRoot: block.stateRoot,
      durationMs,
    }
  } catch (error) {
    if (!(error instanceof AppError)) throw error
    const [frame] = appFrames(error.cause)
    throw new OperatorError(frame === undefined ? error.message : `${error.message}, at ${frame}`)
  }
}
