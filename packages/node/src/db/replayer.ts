/** Executes a stopped node's blocks again, for `db replay` and `db rebuild`. */
import { setImmediate as nextTurn } from 'node:timers/promises'
import { AppError, appFrames, type Executor, type StateView, type Validation } from '@flexbft/app'
import { type Hash, type Height, type HeldBlock, type Log, parentOf, required } from '@flexbft/core'
import type { Store } from '@flexbft/storage'
import type { Home } from '../home/home.js'
import { AppFaultLog, containUncaught } from '../run/app-faults.js'
import { InstalledVersions } from '../run/app-versions.js'
import { homeExecutor, loadHomeApp } from '../run/home-app.js'
import { OperatorError } from '../text/index.js'
import { type Difference, differenceOf } from './difference.js'

/** Each try at a block gets twice the time of the last. */
const TRIES_MAX = 3

export interface ReplayObserver {
  /** Gets the app's faults, as a node's log does. */
  readonly log: Log
  readonly signal: AbortSignal
  /** Called before each block. */
  onProgress(height: Height, headHeight: Height): void
}

export class Replayer {
  /** In the blocks that have matched. */
  txCount = 0
  private isGenesisChecked = false

  private constructor(
    private readonly home: Home,
    private readonly execution: Executor,
    private readonly observer: ReplayObserver,
  ) {}

  /** Loads the home's app. From then on, nothing that the app leaves behind ends the process. */
  static async load(home: Home, observer: ReplayObserver): Promise<Replayer> {
    const faults = new AppFaultLog(observer.log)
    containUncaught(faults, true)
    const versions = new InstalledVersions(home, observer.log)
    await versions.scan()
    return new Replayer(home, homeExecutor(home, await loadHomeApp(home), faults, versions), observer)
  }

  /** Replaces the store's state with what the app's `init` writes, and compares the two if it can. */
  async runGenesis(store: Store): Promise<Difference | undefined> {
    const { genesisBlock } = this.home.chain
    const differs = (how: string): Difference => {
      return {
        kind: 'genesis',
        height: 0,
        hash: genesisBlock.hash,
        tx: null,
        message: `the genesis state differs: ${how}`,
      }
    }
    const storedRoot = store.state.at(genesisBlock)?.root
    try {
      await store.state.reset(this.execution.genesisWrites())
    } catch (error) {
      if (!(error instanceof AppError)) throw error
      const [frame] = appFrames(error.cause)
      return differs(frame === undefined ? error.message : `${error.message}, at ${frame}`)
    }

    const { root } = required(store.state.at(genesisBlock), 'the genesis state')
    this.isGenesisChecked = storedRoot !== undefined
    if (storedRoot === undefined || storedRoot === root) return undefined
    return differs(`the app's init leads to the state root ${root}, and the stored one is ${storedRoot}`)
  }

  /** Executes the blocks from this height to the head. The store has the state before the first. */
  async runBlocks(store: Store, from: Height): Promise<Difference | undefined> {
    const { head } = store.blocks
    for (let height = from; height <= head.height; height++) {
      // Signals, and whatever the app has left behind, get their turn.
      await nextTurn()
      if (this.observer.signal.aborted)
        throw new OperatorError(`stopped before block ${height}; nothing has changed`)
      this.observer.onProgress(height, head.height)

      const block = required(store.blocks.canonical(height), `block ${height}`)
      const difference = this.runBlock(store, block)
      if (difference !== undefined) return difference
      this.txCount += block.header.txCount
      await store.settle(block, height === head.height)
    }
    return undefined
  }

  private runBlock({ blocks, state, epochs }: Store, block: HeldBlock): Difference | undefined {
    const { header, height } = block
    const body = required(blocks.body(block), `the body of block ${height}`)
    const before = required(state.at(parentOf(header)), `the state before block ${height}`)
    let stateRoot: Hash | undefined
    const parent: StateView = {
      prepareReads: () => before.prepareReads?.(),
      get: (key) => before.get(key),
      scan: (prefix, after, limit) => before.scan(prefix, after, limit),
      findTx: (id) => before.findTx(id),
      stage: (writes) => {
        const staged = before.stage(writes)
        stateRoot = staged.root
        return staged
      },
    }

    // `check` runs too, as it does at a node that syncs these blocks.
    const execution = this.execution.inEpoch(
      required(epochs.at(header.epoch), `the epoch of block ${height}`),
      (number) => epochs.at(number),
    )
    if (execution.missing !== undefined) throw new OperatorError(execution.missing)
    const validate = (): Validation => execution.validate(parent, header, body, () => false, true)
    let validation = validate()
    for (let tries = 1; !validation.valid && validation.overran && tries < TRIES_MAX; tries++)
      validation = validate()
    if (!validation.valid)
      return differenceOf({
        block,
        body,
        validation,
        stateRoot,
        isParentChecked: height > 1 || this.isGenesisChecked,
      })

    state.keep(block, validation.block)
    return undefined
  }
}
