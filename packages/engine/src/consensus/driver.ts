import {
  type BlockRef,
  type Broadcast,
  firstRecord,
  idOf,
  type Notice,
  type Now,
  type Output,
  type PeerId,
  type SigningRecord,
  toHex,
  Validator,
  type ValidatorEvent,
} from '@flexbft/core'
import type { Shared } from '../parts.js'
import type { Cancel } from '../ports.js'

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
    private readonly shared: Shared,
    private readonly listener: DriverListener,
  ) {
    const { chain, verifier, signer, store, timing, limits, runtime } = shared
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
  step(event: ValidatorEvent, from?: PeerId): Output {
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
  flush(): void {
    const record = this.unwritten
    if (record === undefined) return
    this.unwritten = undefined
    this.written = record

    const write = ++this.writesBegun
    this.shared.follow(this.shared.store.write(record), () => {
      this.writesSynced = Math.max(this.writesSynced, write)
      this.release()
    })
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

  /** Everything signed in one turn of the event loop shares one synced write. */
  private scheduleFlush(): void {
    if (this.isFlushScheduled) return
    this.isFlushScheduled = true
    this.shared.follow(Promise.resolve(), () => {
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
      // A proposal goes out as its own relay, when it comes back to the validator.
      if (next.message.type !== 'proposal') this.shared.transport.broadcast(next.message)
      this.listener.onReleased(next.message)
    }
  }

  private relay(message: Broadcast, except: PeerId | undefined): void {
    const { transport, runtime, signer } = this.shared
    const fault = transport.broadcast(message, except)
    if (message.type !== 'proposal' || signer === undefined || fault !== undefined) return
    // By then the transport has written it out, so `t_lock` is never earlier than the relay.
    runtime.afterArrivals(() => this.step({ type: 'relayed', proposal: message.proposal }))
  }

  private wakeBy(atMs: number): void {
    const { runtime } = this.shared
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
    const { runtime } = this.shared
    return { monotonicMs: runtime.monotonicMs(), wallMs: runtime.wallMs() }
  }
}
