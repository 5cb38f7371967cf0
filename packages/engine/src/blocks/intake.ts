import type { Disputed, Validation } from '@flexbft/app'
import {
  BoundedMap,
  type Hash,
  type Height,
  type HeldBlock,
  headerFault,
  idOf,
  type Proposal,
  parentOf,
} from '@flexbft/core'
import { coalesced } from '../lifecycle.js'
import type { Uses } from '../services.js'
import { type BlockContents, holdBlock, TAIL_CONTENTS } from './hold.js'
import { isInReach } from './reach.js'
import type { States } from './states.js'

/** Of bodies that have come before their parents. Past this, or their number's limit, the lowest goes, to be fetched. */
const WAITING_BYTES_MAX = 32 * 1024 * 1024
const INVALID_REMEMBERED_MAX = 64

export interface IntakeListener {
  wasChecked(txId: Hash): boolean
  /** `workMs` is how long it took to execute. */
  onHeld(block: HeldBlock, executed: BlockContents, workMs: number): void
  onInvalid(proposal: Proposal, reason: string): void
  /** Called first, when the block is invalid over one transaction. `rerun` validates it again. */
  onDisputed(proposal: Proposal, disputed: Disputed, workMs: number, rerun: () => Validation): void
  onOverrun(proposal: Proposal, reason: string, workMs: number): void
}

/**
 * `orphan`: its parent is not held. `busy`: the parent's state is not ready yet. `out-of-reach`: it never will be.
 * `overran`: the app ran out of time, so the block is neither valid nor invalid, and is fetched and tried again.
 */
export type Admission = 'held' | 'invalid' | 'overran' | 'orphan' | 'busy' | 'out-of-reach'

/** Executes blocks on their parents' state and adds the valid ones to the tree. */
export class BlockIntake {
  readonly resume: () => void
  private waiting: { readonly proposal: Proposal; readonly body: Uint8Array }[] = []
  /** Kept in memory alone, so that a mended app gets to judge them again. */
  private readonly invalid = new BoundedMap<Hash, { readonly height: Height; readonly reason: string }>(
    INVALID_REMEMBERED_MAX,
  )

  constructor(
    private readonly services: Uses<
      'epoch' | 'execution' | 'store' | 'wholeStore' | 'runtime' | 'log' | 'limits'
    >,
    private readonly states: States,
    private readonly listener: IntakeListener,
  ) {
    // Executing in a later turn lets the proposal's relay leave first.
    this.resume = coalesced(services.runtime, () => this.admitNext())
  }

  /** The proposal has been checked, and the body hashes to its `bodyHash`. */
  offer(proposal: Proposal, body: Uint8Array): void {
    if (this.has(idOf(proposal.header).hash)) return
    this.waiting.push({ proposal, body })
    this.waiting.sort((a, b) => a.proposal.header.height - b.proposal.header.height)

    const bytes = (): number => this.waiting.reduce((sum, { body }) => sum + body.length, 0)
    while (this.waiting.length > this.services.limits.waitingBlocksMax || bytes() > WAITING_BYTES_MAX)
      this.waiting.shift()
    this.resume()
  }

  /** Whether this block's body is waiting, or has been found invalid. */
  has(hash: Hash): boolean {
    return this.invalid.has(hash) || this.waiting.some(({ proposal }) => idOf(proposal.header).hash === hash)
  }

  /** Whether some body is only waiting for its turn. */
  get isBusy(): boolean {
    return this.waiting.some(
      ({ proposal }) => this.services.store.blocks.get(parentOf(proposal.header)) !== undefined,
    )
  }

  faultOf(hash: Hash): { readonly height: Height; readonly reason: string } | undefined {
    return this.invalid.get(hash)
  }

  /** As `offer`, but at once and never kept for later. */
  admit(proposal: Proposal, body: Uint8Array, isCertified = false): Admission {
    const { epoch, store, wholeStore, execution, runtime } = this.services
    const { header } = proposal
    if (store.blocks.get(idOf(header)) !== undefined) return 'held'

    const parent = store.blocks.get(parentOf(header))
    if (parent === undefined) return 'orphan'
    const fault = headerFault(epoch, parent, header)
    if (fault !== undefined) return this.refuse(proposal, fault)
    if (header.tailOf) return this.hold(proposal, TAIL_CONTENTS, 0)

    const state = this.states.toExtend(parent)
    if (state === undefined) return isInReach(wholeStore, parent) ? 'busy' : 'out-of-reach'
    const startMs = runtime.monotonicMs()
    const validate = (): Validation =>
      execution.validate(state, header, body, (id) => this.listener.wasChecked(id), isCertified)
    const validation = validate()
    if (!validation.valid && validation.overran) {
      this.listener.onOverrun(proposal, validation.reason, runtime.monotonicMs() - startMs)
      return 'overran'
    }
    if (!validation.valid) {
      const isNew = !isCertified && !this.invalid.has(idOf(header).hash)
      if (isNew && validation.disputed !== undefined)
        this.listener.onDisputed(proposal, validation.disputed, runtime.monotonicMs() - startMs, validate)
      return this.refuse(proposal, validation.reason)
    }

    return this.hold(proposal, validation.block, runtime.monotonicMs() - startMs)
  }

  /** A block has joined the tree, so its children need wait no longer. */
  onHeld(block: HeldBlock): void {
    this.invalid.delete(block.hash)
    if (this.waiting.length > 0) this.resume()
  }

  /** One block a turn, so that votes and relays are not held up behind a run of large blocks. */
  private admitNext(): void {
    const { blocks } = this.services.store
    const next = this.waiting.find(({ proposal }) => blocks.get(parentOf(proposal.header)) !== undefined)
    if (next === undefined || this.admit(next.proposal, next.body) === 'busy') return

    this.waiting = this.waiting.filter((other) => other !== next)
    if (this.waiting.length > 0) this.resume()
  }

  private hold(proposal: Proposal, executed: BlockContents, workMs: number): 'held' {
    const block = holdBlock(this.services.store, proposal, executed)
    this.onHeld(block)
    this.listener.onHeld(block, executed, workMs)
    return 'held'
  }

  private refuse(proposal: Proposal, reason: string): 'invalid' {
    const { view, height, hash } = idOf(proposal.header)
    if (!this.invalid.has(hash)) {
      this.services.log.error(
        { height, view, hash },
        `not voting for block ${height}, which is invalid here: ${reason}`,
      )
    }
    this.invalid.set(hash, { height, reason })
    this.listener.onInvalid(proposal, reason)
    return 'invalid'
  }
}
