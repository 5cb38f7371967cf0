import { ancestorAt, type BlockRef, extendsBlock, type Height, type HeldBlock } from '@flexbft/core'
import { type ProvableState, StorageError } from '@flexbft/storage'
import type { Uses } from '../services.js'
import { isInReach, nearestWithState } from './reach.js'

/** Up to this many blocks are executed again on the spot; more are done in the background. */
const IMMEDIATE_REPLAY_MAX = 16
const BLOCKS_PER_TURN = 64
/** The state on disk trails the head by this much, so that it seldom has to be rolled back. */
const SETTLE_DEPTH = 2
/** After the app has failed on a block that it once executed. */
const RETRY_MS = 1000

/** The app no longer executes a held block as it did. */
class ReplayError extends Error {
  constructor(
    readonly height: Height,
    reason: string,
  ) {
    super(
      `block ${height} no longer executes as it did: ${reason}; start the node with the app that this chain runs`,
    )
  }
}

/** Produces the state after any held block that is in reach, executing blocks again where the store has none. */
export class States {
  private isRecovering = false
  private isSettling = false

  constructor(
    private readonly services: Uses<'chain' | 'store' | 'execution' | 'runtime' | 'log' | 'follow'>,
    /** Called when a state that `of` could not give may have become available. */
    private readonly onAvailable: () => void,
    /** Called when the app fails a replay while the node runs, which only leaves that state unavailable for now. */
    private readonly onAppFailure: (height: Height, reason: string) => void = () => {},
  ) {}

  /** Undefined for now while it is rebuilt in the background, and for good if it is out of reach. */
  of(block: HeldBlock): ProvableState | undefined {
    if (this.isRecovering) return undefined
    const state = this.nearby(block)
    if (state === undefined && isInReach(this.services.store, block))
      this.inBackground(this.rebuild(block).catch((error: unknown) => this.restAfter(error)))
    return state
  }

  /** Undefined unless the store has it, or it takes only a few blocks to make. */
  nearby(block: HeldBlock): ProvableState | undefined {
    const { state } = this.services.store
    const found = state.at(block)
    if (found !== undefined || this.isRecovering) return found

    const start = nearestWithState(this.services.store, block, block.height - IMMEDIATE_REPLAY_MAX)
    if (start === undefined) return undefined
    try {
      for (let height = start + 1; height <= block.height; height++)
        if (this.replay(block, height) === undefined) return undefined
    } catch (error) {
      if (!(error instanceof ReplayError)) throw error
    }
    return state.at(block)
  }

  /** As `of`, for a caller that will add a block on top, and so must also wait for a slow disk. */
  toExtend(block: HeldBlock): ProvableState | undefined {
    const { store } = this.services
    const state = this.of(block)
    if (state === undefined || !store.state.backlogged) return state
    if (this.isSettling) return undefined

    this.isSettling = true
    this.services.follow(store.settle(block, true), () => {
      this.isSettling = false
      this.onAvailable()
    })
    return undefined
  }

  onHead(head: HeldBlock): void {
    const { store, follow } = this.services
    const target = ancestorAt(store.blocks, head, Math.max(0, head.height - SETTLE_DEPTH))
    if (this.isRecovering || target === undefined) return

    // After a change of fork the state on disk may be higher than the head, and must follow all the same.
    const { settled } = store.state
    if (settled !== undefined && target.height <= settled.height && extendsBlock(store.blocks, head, settled))
      return
    if (store.state.at(target) !== undefined) follow(store.settle(target), () => undefined)
  }

  /** For a block whose state the node cannot do without. */
  async recover(block: HeldBlock): Promise<void> {
    if (!(await this.rebuild(block))) throw cannotRebuild(block, this.services.store.blocks.baseHeight)
  }

  /** Replays from the nearest ancestor that has its state, or else from the genesis. False if it is out of reach. */
  private async rebuild(block: HeldBlock): Promise<boolean> {
    const { chain, store, execution, runtime, log } = this.services
    const found = nearestWithState(store, block)
    if (found === undefined) {
      if (store.blocks.baseHeight > 1) return false
      await store.state.reset(execution.inEpoch(chain.firstEpoch, () => undefined).genesisWrites())
    }

    const start = found ?? 0
    if (block.height - start > BLOCKS_PER_TURN)
      log.info({ from: start, to: block.height }, 'rebuilding state from blocks')
    for (let height = start + 1; height <= block.height; height++) {
      const replayed = this.replay(block, height)
      if (replayed === undefined) {
        // Each try is logged, and gets twice the time of the last. In between, the node can answer or stop.
        await new Promise<void>((resolve) => runtime.afterArrivals(resolve))
        return this.rebuild(block)
      }
      if (!store.state.backlogged && height % BLOCKS_PER_TURN !== 0) continue
      await store.settle(replayed, store.state.backlogged)
      await new Promise<void>((resolve) => runtime.afterArrivals(resolve))
      // An earlier move of the state on disk, on another fork, may have ended meanwhile and dropped this one.
      if (store.state.at(replayed) === undefined) return this.rebuild(block)
    }
    return true
  }

  private restAfter(error: unknown): Promise<void> {
    if (!(error instanceof ReplayError)) throw error
    this.onAppFailure(error.height, error.message)
    return new Promise((resolve) => this.services.runtime.after(RETRY_MS, resolve))
  }

  private inBackground(work: Promise<unknown>): void {
    this.isRecovering = true
    this.services.follow(work, () => {
      this.isRecovering = false
      this.onAvailable()
    })
  }

  /** Undefined if the app ran out of time. */
  private replay(tip: BlockRef, height: Height): HeldBlock | undefined {
    const { store, execution } = this.services
    const block = ancestorAt(store.blocks, tip, height)
    const body = block && store.blocks.body(block)
    const parent = block && store.state.at({ height: height - 1, hash: block.header.parentHash })
    if (block === undefined || body === undefined || parent === undefined)
      throw cannotRebuild(tip, store.blocks.baseHeight)

    const epoch = store.epochs.at(block.header.epoch)
    if (!epoch?.owns(block.header))
      throw new ReplayError(height, 'its epoch is on a fork that this node has left')

    // The stateless check was passed when the block was first held.
    const validation = execution
      .inEpoch(epoch, (number) => store.epochs.at(number))
      .validate(parent, block.header, body, () => true, true)
    if (!validation.valid && validation.overran) return undefined
    if (!validation.valid) throw new ReplayError(height, validation.reason)
    store.state.keep(block, validation.block)
    return block
  }
}

function cannotRebuild(block: BlockRef, baseHeight: Height): StorageError {
  return new StorageError(
    'corrupt',
    `the state at block ${block.height} is past retention and blocks below ${baseHeight} are pruned; restore it from a snapshot or an archive node`,
  )
}
