import {
  type Broadcast,
  type Crossing,
  DELTA_MS_MAX,
  type Epoch,
  type EpochStage,
  isTailPaced,
  leadsToTail,
  type Message,
  nextTailTimeMs,
  type Peer,
  type PeerId,
  quietPeriodMs,
  type Response,
  type ValidatorIndex,
} from '@flexbft/core'
import { Inbox } from '../consensus/inbox.js'
import { Repair } from '../consensus/repair.js'
import { coalesced, Lifecycle } from '../lifecycle.js'
import { Replica } from '../replica.js'
import type { Services } from '../services.js'
import type { SharedParts } from '../shared-parts.js'
import { hasSigned } from './closures.js'
import type { EpochView } from './epoch-views.js'

/** What a repair carries besides the view's own messages. */
const REPAIR_EXTRAS_MAX = 128
/** A validator with no link to this node counts as reachable for this long after it was heard in the tail. */
const HEARD_MS = 10_000
const FIRST_ATTESTATION_MS = 200

export interface EpochListener {
  /** Its last block is a closing block, and what proves that may have grown. */
  onClosingNews(run: RunningEpoch): void
  /** Its head is about to leave the closing block that it had ended with. */
  onReopen(run: RunningEpoch): void
  onChange(): void
  onFailure(error: Error): void
}

/** The protocol, running in one epoch: the current one, or an earlier one whose tail is awake. */
export class RunningEpoch {
  readonly epoch: Epoch
  readonly services: Services
  readonly replica: Replica
  /** A peer's proof that it has ended, while the closing block is still to be checked here. */
  offered: Crossing | undefined
  usedAtMs: number
  private readonly lifecycle: Lifecycle
  private readonly inbox: Inbox
  private readonly repair: Repair
  private readonly startMs: number
  private readonly wasSealed: boolean
  private readonly heardAtMs = new Map<ValidatorIndex, number>()
  private attesting: { readonly sinceMs: number; durationMs: number } | undefined

  /** `unheard` are the validators whose messages came before the epoch had begun here, and were lost. */
  constructor(
    readonly view: EpochView,
    private readonly shared: SharedParts,
    listener: EpochListener,
    private readonly unheard: Set<PeerId>,
  ) {
    const lifecycle = new Lifecycle(view.services.runtime, listener.onFailure)
    const services: Services = {
      ...view.services,
      runtime: lifecycle.runtime,
      follow: (work, then) => view.services.follow(work, (value) => lifecycle.run(() => then(value))),
    }
    this.epoch = services.epoch
    this.services = services
    this.lifecycle = lifecycle
    this.startMs = services.runtime.monotonicMs()
    this.usedAtMs = this.startMs
    this.wasSealed = services.store.epochs.wasSealed(this.epoch.id)

    this.replica = new Replica(services, view.commits, shared, {
      stage: () => this.stage,
      onClosingNews: coalesced(services.runtime, () => listener.onClosingNews(this)),
      onReopen: () => listener.onReopen(this),
      onChange: listener.onChange,
    })
    this.inbox = new Inbox(services, this.replica)
    this.repair = new Repair(
      services,
      (message, from) => this.inbox.receive(message, from),
      (peer) => {
        if (unheard.delete(peer)) this.replica.driver.step({ type: 'poll' })
      },
    )
  }

  /** It is cheap while the epoch has no closing block, since the validator asks at every step. */
  get stage(): EpochStage {
    const { epoch, store, runtime, timing } = this.services
    const end = store.epochs.endOf(epoch)
    if (this.wasSealed || (end !== undefined && end.sealed !== 'no')) return 'sealed'
    if (this.unheard.size > 0 && runtime.monotonicMs() - this.startMs < timing.timeoutMs) return 'joining'

    const { head } = store.blocks
    if (!leadsToTail(epoch, head) || this.replica.validator.record.lock.block.hash !== head.hash)
      return 'open'
    if (isTailPaced(head.header) && runtime.wallMs() < nextTailTimeMs(head.header)) return 'resting'
    if (!this.canAttest) return 'open'
    const hasVoted = (index: ValidatorIndex): boolean =>
      end !== undefined && hasSigned(end.crossing, 'quorum', index)
    return end !== undefined && this.reachable().every(hasVoted) ? 'resting' : 'open'
  }

  receive(message: Message, from: PeerId): ReturnType<Inbox['receive']> {
    const verdict = this.inbox.receive(message, from)
    if (verdict === 'accept' && message.type === 'report') {
      this.usedAtMs = this.services.runtime.monotonicMs()
      if (!this.replica.pipeline.isCurrent) this.heardAtMs.set(message.report.signer, this.usedAtMs)
    }
    return verdict
  }

  answerRepair(): Response {
    const { commits, validator } = this.replica
    const attestations = commits
      .attestations()
      .map((attestation): Broadcast => ({ type: 'attestation', attestation }))
    const proofs = this.shared.evidence
      .ofEpoch(this.epoch)
      .map((evidence): Broadcast => ({ type: 'evidence', evidence }))
    const extras = [...attestations.slice(0, REPAIR_EXTRAS_MAX), ...proofs.slice(0, REPAIR_EXTRAS_MAX)]
    return { type: 'repair', messages: [...validator.repairMessages(), ...extras] }
  }

  onConnect(peer: Peer): void {
    if (this.stage === 'sealed') return
    this.replica.onConnect(peer)
    this.repair.pull(peer.id)
  }

  tick(nowMs: number, shouldSave: boolean): void {
    const { replica } = this
    this.inbox.tick()
    if (this.stage === 'open') this.repair.tick(nowMs, replica.lockedAtMs)
    replica.detector.tick()
    this.attestUnasked(nowMs)
    if (!shouldSave) return
    replica.commits.save()
    replica.driver.flushLock()
  }

  /** Sends nothing more. Returns the record, which the caller writes before the epoch runs again. */
  stop(): Replica['validator']['record'] {
    this.lifecycle.stop()
    return this.replica.validator.record
  }

  /** Whether the view gives a window to the head's parent. A tail that rested without one would strand `sync` clients. */
  private get canAttest(): boolean {
    const { view, equivocatedView } = this.replica.validator.record
    const { header } = this.services.store.blocks.head
    return header.parentView === view && equivocatedView !== view
  }

  /** No client may be there to ask before the set is gone, so its members attest their closing block by themselves. */
  private attestUnasked(nowMs: number): void {
    const { epoch, store, signer, runtime } = this.services
    if (signer === undefined || store.epochs.endOf(epoch)?.sealed !== 'no') return
    this.attesting ??= { sinceMs: nowMs, durationMs: FIRST_ATTESTATION_MS }
    const { sinceMs, durationMs } = this.attesting
    if (nowMs - sinceMs < durationMs || durationMs > 2 * quietPeriodMs(DELTA_MS_MAX)) return
    this.attesting.durationMs *= 2
    // The window may have opened late, after a view change. An attestation states the whole of it anyway.
    this.replica.deliver({ type: 'interest', durationMs: durationMs / 2, timeMs: runtime.wallMs() })
  }

  private reachable(): ValidatorIndex[] {
    const { signer, transport, runtime } = this.services
    const sinceMs = runtime.monotonicMs() - HEARD_MS
    return [
      ...(signer === undefined ? [] : [signer.index]),
      ...transport.peers().flatMap(({ validator }) => validator ?? []),
      ...[...this.heardAtMs].flatMap(([index, atMs]) => (atMs > sinceMs ? index : [])),
    ]
  }
}
