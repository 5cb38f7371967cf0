import type { ExecutedBlock } from '@flexbft/app'
import {
  type BlockRef,
  type Broadcast,
  type BuildRequest,
  firstRecord,
  type HeldBlock,
  idOf,
  type Notice,
  type Now,
  type Output,
  type PeerId,
  type Proposal,
  type SigningRecord,
  toHex,
  Validator,
  type ValidatorEvent,
} from '@flexbft/core'
import { holdBlock } from '../blocks/hold.js'
import type { Cancel } from '../ports.js'
import type { Uses } from '../services.js'
import type { BuiltBlock } from './block-builder.js'

/** While a write hangs, messages that change no record are dropped past this many. They are sent again later. */
const WITHHELD_MAX = 1024

export interface DriverListener {
  hasPendingTxs(): boolean
  /** One of the validator's own messages is covered by a synced record. */
  onReleased(message: Broadcast): void
  onBuildDue(): void
  onNotice(notice: Notice): void
}

/** Carries out what the validator asks for. This is the one place where the disk comes before the network. */
export class Driver {
  readonly validator: Validator
  /** The newest record that has not been handed to the store. */
  private unwritten: SigningRecord | undefined
  private written: SigningRecord | undefined
  /** Own messages, in order, each with the number of the write that it waits for. */
  private readonly withheld: { readonly message: Broadcast; readonly write: number }[] = []
  private writesBegun = 0
  private writesSynced = 0
  private isFlushScheduled = false
  private wakeAtMs = Number.POSITIVE_INFINITY
  private cancelWake: Cancel | undefined

  constructor(
    private readonly services: Uses<
      'chain' | 'verifier' | 'signer' | 'store' | 'transport' | 'runtime' | 'timing' | 'limits' | 'follow'
    >,
    private readonly listener: DriverListener,
  ) {
    const { chain, verifier, signer, store, timing, limits, runtime } = services
    const seed = toHex(runtime.randomBytes(32))
    const context = {
      verifier,
      signer,
      tree: store.blocks,
      trustedHeight: store.blocks.trustedHeight,
      timing,
      limits,
      seed,
      hasPendingTxs: () => listener.hasPendingTxs(),
    }
    this.written = store.record
    this.validator = new Validator(context, store.record ?? firstRecord(chain), this.now())
  }

  /** `from` is the peer that sent the event's message, which needs no relay of it. */
  step(event: ValidatorEvent, from?: PeerId): void {
    this.run(event, from)
  }

  /**
   * If the validator wants a block, has it built, signed and stored. A proposal is safe by three things, all done here:
   * no event comes between the request and the signature, the block is handed to the store together with the record
   * that owns up to it, and `withholds` hides it until that record is synced.
   */
  propose(
    build: (request: BuildRequest) => BuiltBlock | undefined,
  ): { readonly block: HeldBlock; readonly executed: ExecutedBlock } | undefined {
    const request = this.run({ type: 'poll' }).build
    const built = request && build(request)
    if (built === undefined) return undefined

    const { header, executed } = built
    const signed = this.run({ type: 'built', header }).send.find((message) => message.type === 'proposal')
    if (signed === undefined) return undefined
    const block = holdBlock(this.services.store, signed.proposal, executed)
    this.flush()
    return { block, executed }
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

  private run(event: ValidatorEvent, from?: PeerId): Output {
    const out = this.validator.step(event, this.now())
    for (const message of out.relay)
      this.relay(message, event.type === 'message' && event.message.type === message.type ? from : undefined)

    this.unwritten = out.record ?? this.unwritten
    const write = this.writesBegun + (this.unwritten === undefined ? 0 : 1)
    const hasRoom = out.record !== undefined || this.withheld.length < WITHHELD_MAX
    if (hasRoom) for (const message of out.send) this.withheld.push({ message, write })
    if (out.record !== undefined || out.send.length > 0) this.scheduleFlush()

    this.wakeBy(out.wakeAtMs)
    for (const notice of out.notices) this.listener.onNotice(notice)
    if (out.build !== undefined && event.type !== 'poll') this.listener.onBuildDue()
    return out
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
      this.withheld.shift()
      const { message } = next
      // A proposal's header goes out as its own relay, when it comes back to the validator.
      if (message.type !== 'proposal') this.services.transport.broadcast(message)
      this.listener.onReleased(message)
      if (message.type === 'proposal') this.sendBody(message.proposal)
    }
  }

  private sendBody(proposal: Proposal): void {
    const { store, transport } = this.services
    const body = store.blocks.body(idOf(proposal.header))
    const peers = transport.peers().flatMap(({ id, validator }) => (validator === undefined ? [] : id))
    if (body !== undefined) transport.send(peers, { type: 'block', proposal, body })
  }

  private relay(message: Broadcast, except: PeerId | undefined): void {
    const { transport, runtime, signer } = this.services
    const fault = transport.broadcast(message, except)
    if (message.type !== 'proposal' || signer === undefined || fault !== undefined) return
    // By then the transport has written it out, so `t_lock` is never earlier than the relay.
    runtime.afterArrivals(() => this.step({ type: 'relayed', proposal: message.proposal }))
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
