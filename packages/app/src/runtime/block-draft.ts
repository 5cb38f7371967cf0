import type { OutcomeText } from '@flexbft/core'
import type { Block } from '../app.js'
import { APP_LIMITS } from '../limits.js'
import { HookCall } from './call-state.js'
import { outcomeChecksum } from './effect-checksum.js'
import type { BlockInfo } from './execution.js'
import type { Hooks } from './hooks.js'
import { Overlay, type ParentState } from './overlay.js'
import { Refusal } from './refusal.js'
import type { Writes } from './state-view.js'

/** The limits of one call are below those of a block, so this transaction fits in a later one. */
export const BLOCK_FULL = new Refusal('the block has reached its limit of writes', true)

export interface Checkpoint {
  readonly txCount: number
  readonly writeCount: number
  readonly writeBytes: number
}

/** A block being executed. Building and validating share it, and so cannot disagree. */
export class BlockDraft {
  readonly overlay: Overlay
  readonly block: Block
  /** One for each transaction, and after `close` that of the end-of-block step. */
  readonly outcomes: OutcomeText[] = []
  /** The effect checksum of each transaction. */
  readonly checksums: number[] = []
  private readonly payloads: Uint8Array[] = []
  private writeBytes = 0

  constructor(
    private readonly hooks: Hooks,
    parent: ParentState,
    { height, timeMs }: BlockInfo,
    /** What `migrate` wrote, in the first block of a version. It counts against no limit. */
    private readonly migrated: Writes = new Map(),
  ) {
    this.overlay = new Overlay(parent)
    for (const [key, value] of migrated) this.overlay.write(key, value)
    this.block = Object.freeze({ height, time: timeMs })
  }

  /** Executes one more transaction, or leaves the draft as it was. */
  append(payload: Uint8Array): Refusal | undefined {
    const { overlay } = this
    const writeCount = overlay.writeCount
    const call = new HookCall('execute', overlay)
    const outcome = this.hooks.execute(call, payload, this.block)
    if (outcome instanceof Refusal) return outcome

    const writeBytes = this.writeBytes + call.writeBytes
    if (
      overlay.writeCount - this.migrated.size > APP_LIMITS.blockWritesMax ||
      writeBytes > APP_LIMITS.blockWriteBytesMax
    ) {
      overlay.undoTo(writeCount)
      return BLOCK_FULL
    }

    this.writeBytes = writeBytes
    this.payloads.push(payload)
    this.outcomes.push(outcome)
    this.checksums.push((outcomeChecksum(outcome) + overlay.checksumSince(writeCount)) | 0)
    return undefined
  }

  /** Has the app judge the block and run its end, or leaves the draft as it was. */
  close(): Refusal | undefined {
    const refusal = this.hooks.checkBlock(this.overlay, this.payloads, this.block)
    if (refusal !== undefined)
      return new Refusal(`checkBlock: ${refusal.reason}`, refusal.retry, refusal.thrown)

    const outcome = this.hooks.endBlock(this.overlay, this.block)
    if (outcome instanceof Refusal)
      return new Refusal(`endBlock: ${outcome.reason}`, outcome.retry, outcome.thrown)

    this.outcomes.push(outcome)
    return undefined
  }

  checkpoint(): Checkpoint {
    return { txCount: this.payloads.length, writeCount: this.overlay.writeCount, writeBytes: this.writeBytes }
  }

  /** As `restore`, after a hook was interrupted. */
  recover(checkpoint: Checkpoint): void {
    this.overlay.recover()
    this.restore(checkpoint)
  }

  restore({ txCount, writeCount, writeBytes }: Checkpoint): void {
    this.overlay.undoTo(writeCount)
    this.writeBytes = writeBytes
    this.payloads.length = txCount
    this.outcomes.length = txCount
    this.checksums.length = txCount
  }
}
