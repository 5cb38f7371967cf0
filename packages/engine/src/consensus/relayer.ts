import { type BlockId, type Broadcast, idOf, type PeerId, type Proposal, parentOf } from '@flexbft/core'
import type { Cancel } from '../ports.js'
import type { Uses } from '../services.js'

/** The longest that a relay waits for the vote on its block. */
export const RELAY_WAIT_MS = 5
/** No timer fires while a block is executed, so only the relay of a small one waits. */
const WAITING_TXS_MAX = 32

interface Waiting {
  readonly proposal: Proposal
  readonly except: PeerId | undefined
  readonly dueAtMs: number
  readonly cancel: Cancel
}

/** Writes the validator's relays, in order. One proposal may wait briefly, to share a write with the vote on it. */
export class Relayer {
  private waiting: Waiting | undefined
  private isAppQuick = true

  constructor(
    private readonly services: Uses<'signer' | 'store' | 'transport' | 'runtime'>,
    /** A proposal has been written to every connected validator. */
    private readonly onRelayed: (proposal: Proposal) => void,
    /** A block's relay has been written no sooner than it was due, and perhaps much later. */
    private readonly onLate: (block: BlockId) => void,
  ) {}

  relay(message: Broadcast, except: PeerId | undefined, mayWait: boolean): void {
    const { runtime } = this.services
    this.flush()
    if (message.type !== 'proposal' || !mayWait || !this.isQuickToCheck(message.proposal)) {
      this.write(message, except)
      return
    }
    const cancel = runtime.after(RELAY_WAIT_MS, () => this.flush())
    const dueAtMs = runtime.monotonicMs() + RELAY_WAIT_MS
    this.waiting = { proposal: message.proposal, except, dueAtMs, cancel }
  }

  /** Returns whether a relay was waiting. */
  flush(): boolean {
    const { waiting } = this
    if (waiting === undefined) return false
    this.waiting = undefined
    waiting.cancel()
    this.write({ type: 'proposal', proposal: waiting.proposal }, waiting.except)
    if (this.services.runtime.monotonicMs() >= waiting.dueAtMs) this.onLate(idOf(waiting.proposal.header))
    return true
  }

  /** A block has been executed in `workMs`. Returns whether that kept a relay past its time. It is written now. */
  onExecuted(workMs: number): boolean {
    this.isAppQuick = workMs < RELAY_WAIT_MS
    const isLate = this.waiting !== undefined && this.services.runtime.monotonicMs() > this.waiting.dueAtMs
    return isLate && this.flush()
  }

  private isQuickToCheck({ header }: Proposal): boolean {
    const { blocks } = this.services.store
    return this.isAppQuick && header.txCount <= WAITING_TXS_MAX && blocks.get(parentOf(header)) !== undefined
  }

  private write(message: Broadcast, except: PeerId | undefined): void {
    const { transport, runtime, signer } = this.services
    const fault = transport.broadcast(message, except)
    if (message.type !== 'proposal' || signer === undefined || fault !== undefined) return
    // By then the transport has written it out, so `t_lock` is never earlier than the relay.
    runtime.afterArrivals(() => this.onRelayed(message.proposal))
  }
}
