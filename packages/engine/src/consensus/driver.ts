import {
  type BlockId,
  type BlockRef,
  type Broadcast,
  type BuildRequest,
  type EpochStage,
  firstRecord,
  type Hash,
  type HeldBlock,
  idOf,
  type Notice,
  type Now,
  type Output,
  type PeerId,
  type SignedHeader,
  type SigningRecord,
  toHex,
  Validator,
  type ValidatorEvent,
} from '@flexbft/core'
import { type BlockContents, holdBlock, keepState } from '../blocks/hold.js'
import type { Cancel } from '../ports.js'
import type { Uses } from '../services.js'
import type { BuiltBlock } from './block-builder.js'
import { Relayer } from './relayer.js'

/** While a write hangs, messages that change no record are dropped past this many. They are sent again later. */
const WITHHELD_MAX = 1024
/** The messages that can show a block. */
const SIGHTING_TYPES: readonly Broadcast['type'][] = ['proposal', 'certificate', 'status', 'report']

type Withheld =
  Broadcast | { readonly type: 'early'; readonly early: SignedHeader; readonly executed: BlockContents }

export interface Proposer {
  build(request: BuildRequest): BuiltBlock | undefined
  /** The block has been signed and is in the tree. Returns whether its child would be quick to build. */
  onHeld(block: HeldBlock, executed: BlockContents): boolean
}

export interface DriverListener {
  stage(): EpochStage
  hasPendingTxs(): boolean
  wantsEarlyChild(parent: BlockId): boolean
  wantsFinalVotes(): boolean
  /** One of the validator's own messages is covered by a synced record. */
  onReleased(message: Broadcast): void
  /** The same for an early header. The state after its block has been kept. */
  onEarlyReleased(early: SignedHeader, executed: BlockContents): void
  onBuildDue(): void
  onNotice(notice: Notice): void
}

/** Carries out what the validator asks for. This is the one place where the disk comes before the network. */
export class Driver {
  readonly validator: Validator
  private readonly relayer: Relayer
  /** The newest record that has not been handed to the store. */
  private unwritten: SigningRecord | undefined
  private written: SigningRecord | undefined
  /** Own messages, in order, each with the number of the write that it waits for. */
  private withheld: { readonly message: Withheld; readonly write: number }[] = []
  /** Blocks whose relays were late. A vote for one waits until all that had arrived by then has been handled. */
  private readonly relayedLate = new Set<Hash>()
  private writesBegun = 0
  private writesSynced = 0
  private isFlushScheduled = false
  private wakeAtMs = Number.POSITIVE_INFINITY
  private cancelWake: Cancel | undefined

  constructor(
    private readonly services: Uses<
      'epoch' | 'verifier' | 'signer' | 'store' | 'transport' | 'runtime' | 'timing' | 'limits' | 'follow'
    >,
    private readonly listener: DriverListener,
  ) {
    const { epoch, verifier, signer, store, timing, limits, runtime } = services
    const seed = toHex(runtime.randomBytes(32))
    const context = {
      verifier,
      signer,
      tree: store.blocks,
      trustedHeight: store.blocks.trustedHeight,
      timing,
      limits,
      seed,
      stage: () => listener.stage(),
      hasPendingTxs: () => listener.hasPendingTxs(),
      wantsEarlyChild: (parent: BlockId) => listener.wantsEarlyChild(parent),
      wantsFinalVotes: () => listener.wantsFinalVotes(),
    }
    this.relayer = new Relayer(
      services,
      (proposal) => this.step({ type: 'relayed', proposal }),
      (block) => this.onLateRelay(block),
    )
    this.written = store.record
    this.validator = new Validator(context, store.record ?? firstRecord(epoch), this.now())
  }

  /** `from` is the peer that sent the event's message, which needs no relay of it. */
  step(event: ValidatorEvent, from?: PeerId): void {
    this.run(event, from)
  }

  /** A block that took `workMs` to execute is now in the tree. */
  onChecked(block: HeldBlock, workMs: number): void {
    const validated = (): void => this.step({ type: 'validated', block })
    // A late relay makes the proposal one that arrived only now, after whatever may forbid the vote.
    if (this.relayer.onExecuted(workMs)) this.services.runtime.afterArrivals(validated)
    else validated()
  }

  /**
   * If the validator wants a block, has it built, signed and stored. A proposal is safe by three things, all done here:
   * no event comes between the request and the signature, the block is handed to the store together with the record
   * that owns up to it, and `withholds` hides it until that record is synced. An early header waits for its record too,
   * and its block stays out of the tree.
   */
  propose(proposer: Proposer): void {
    try {
      if (this.proposeOne(proposer)) this.proposeOne(proposer)
    } finally {
      this.flush()
    }
  }

  /** Writes a lock that has risen with nothing signed since, as when the validator has stopped voting. */
  flushLock(): void {
    if (this.validator.record === this.written) return
    this.unwritten = this.validator.record
    this.flush()
  }

  /** Whether this is the validator's own proposal, which nobody may be shown until its record is synced. */
  withholds(block: BlockRef): boolean {
    return this.withheld.some(
      ({ message }) => message.type === 'proposal' && idOf(message.proposal.header).hash === block.hash,
    )
  }

  /** Returns whether the block's child is to be built at once, and share its write. */
  private proposeOne(proposer: Proposer): boolean {
    const { store } = this.services
    const request = this.run({ type: 'poll' }).build
    if (request === undefined) return false
    if (this.relayer.flush()) {
      // The transport writes at the end of this turn, which a build would put off.
      this.listener.onBuildDue()
      return false
    }
    const built = proposer.build(request)
    if (built === undefined) return false

    const { header, executed } = built
    const { send, early } = this.run({ type: 'built', header })
    if (early !== undefined) {
      keepState(store, header, executed)
      this.withhold({ type: 'early', early, executed })
    }
    const signed = send.find((message) => message.type === 'proposal')
    return signed !== undefined && proposer.onHeld(holdBlock(store, signed.proposal, executed), executed)
  }

  private run(event: ValidatorEvent, from?: PeerId): Output {
    const out = this.validator.step(event, this.now())
    const arrived = event.type === 'message' ? event.message.type : undefined
    // What has come may conflict with the waiting relay, and its sender's window counts on hearing of that.
    if (arrived !== undefined && SIGHTING_TYPES.includes(arrived)) this.relayer.flush()
    // A proposal that begins a view or shows a conflict is news that cannot wait.
    const mayWait = arrived === 'proposal' && out.notices.length === 0 && this.validator.signing === 'active'
    for (const message of out.relay)
      this.relayer.relay(message, arrived === message.type ? from : undefined, mayWait)

    this.unwritten = out.record ?? this.unwritten
    const hasRoom = out.record !== undefined || this.withheld.length < WITHHELD_MAX
    if (hasRoom) for (const message of out.send) this.withhold(message)
    if (out.record !== undefined || out.send.length > 0) this.scheduleFlush()

    this.wakeBy(out.wakeAtMs)
    for (const notice of out.notices) this.listener.onNotice(notice)
    if (out.build !== undefined && event.type !== 'poll') this.listener.onBuildDue()
    return out
  }

  private withhold(message: Withheld): void {
    this.withheld.push({ message, write: this.writesBegun + (this.unwritten === undefined ? 0 : 1) })
  }

  /** Hands the newest record to the store now, with every block added so far. */
  private flush(): void {
    const record = this.unwritten
    if (record === undefined) return
    this.unwritten = undefined
    this.written = record

    const write = ++this.writesBegun
    this.services.follow(this.services.store.write(record), () => {
      this.writesSynced = Math.max(this.writesSynced, write)
      this.release()
    })
  }

  /** Everything signed in one turn of the event loop shares one synced write. */
  private scheduleFlush(): void {
    if (this.isFlushScheduled) return
    this.isFlushScheduled = true
    this.services.follow(Promise.resolve(), () => {
      this.isFlushScheduled = false
      this.flush()
      this.release()
    })
  }

  private release(): void {
    for (
      let next = this.withheld[0];
      next !== undefined && next.write <= this.writesSynced;
      next = this.withheld[0]
    ) {
      const { message } = next
      if (message.type === 'early') {
        this.withheld.shift()
        this.listener.onEarlyReleased(message.early, message.executed)
        continue
      }
      // No vote may reach anyone ahead of the relay of its block.
      this.relayer.flush()
      if (message.type === 'vote' && this.relayedLate.has(message.vote.block.hash)) return
      this.withheld.shift()
      // A proposal's header goes out as its own relay, when it comes back to the validator in its view.
      if (message.type !== 'proposal' || message.proposal.header.view < this.validator.record.view)
        this.services.transport.broadcast(message)
      this.listener.onReleased(message)
    }
  }

  /**
   * Any work or pause can keep a relay past its time, after the vote has been signed. A rival's window may have closed
   * meanwhile for want of that relay, and the rival is then among the messages that have yet to be handled.
   */
  private onLateRelay(block: BlockId): void {
    this.relayedLate.add(block.hash)
    this.services.runtime.afterArrivals(() => {
      this.relayedLate.delete(block.hash)
      if (!this.validator.standsBy(block)) {
        this.withheld = this.withheld.filter(
          ({ message }) => message.type !== 'vote' || message.vote.block.hash !== block.hash,
        )
      }
      this.release()
    })
  }

  private wakeBy(atMs: number): void {
    const { runtime } = this.services
    if (atMs >= this.wakeAtMs) return
    this.wakeAtMs = atMs
    this.cancelWake?.()
    this.cancelWake = runtime.after(Math.max(1, Math.ceil(atMs - runtime.monotonicMs())), () => {
      const asOfMs = runtime.monotonicMs()
      runtime.afterArrivals(() => {
        this.wakeAtMs = Number.POSITIVE_INFINITY
        this.step({ type: 'tick', asOfMs })
      })
    })
  }

  private now(): Now {
    const { runtime } = this.services
    return { monotonicMs: runtime.monotonicMs(), wallMs: runtime.wallMs() }
  }
}
