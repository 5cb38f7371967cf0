import {
  approvalFault,
  bodyCodec,
  type Crossing,
  decode,
  type Epoch,
  hashHandover,
  idOf,
  type PeerId,
  required,
  type SignedChange,
} from '@flexbft/core'
import type { EpochEnd } from '@flexbft/storage'
import type { NodeServices } from '../services.js'
import { addsTo, spreadChange } from './changes.js'
import { type Additions, isUnanimous, strengthened } from './closures.js'
import type { EpochView } from './epoch-views.js'

/** Writes down how each epoch ended: first when its closing block is committed, and then as its proofs grow. */
export class Endings {
  constructor(private readonly node: NodeServices) {}

  /** Ends the current epoch, if its last block is a closing block that `quorum:qr` has committed. */
  end(
    { services, commits }: EpochView,
    offered: Crossing | undefined,
    changes: readonly SignedChange[],
  ): boolean {
    const { epoch, blocks, store, runtime, log } = services
    const block = blocks.chainTip
    const { header, peaks } = block
    const additions: Additions[] = [
      { approval: null, bases: commits.strongest(block) },
      ...(offered !== undefined && idOf(offered.header).hash === block.hash ? [offered] : []),
    ]
    if (!additions.some(({ bases }) => bases.some(({ kind }) => kind === 'quorum'))) return false

    const body = decode(bodyCodec, required(blocks.body(block), 'the body of a closing block'))
    const closing = required(body.closing, "a closing block's handover")
    for (const { handover, approval } of changes)
      if (hashHandover(handover) === header.closing?.handoverHash) additions.push({ approval, bases: [] })
    const bare: Crossing = { version: 1, header, ...closing, bases: [] }
    const crossing = additions.reduce<Crossing>((known, more) => strengthened(epoch, known, more), bare)

    const leftAtMs = runtime.wallMs()
    const sealed = header.timeMs + epoch.overlapMs < leftAtMs ? 'on-sight' : 'no'
    blocks.keepClosing(block)
    store.epochs.setEnd(epoch, { crossing, peaks, leftAtMs, sealed })
    const { number, id } = store.epochs.current
    log.info({ epoch: number, id, height: block.height, by: header.closing?.by }, 'a new epoch has begun')
    this.update(epoch)
    return true
  }

  /** Adds checked signatures to what is known of an end, and seals the epoch if that is due. */
  update(epoch: Epoch, additions?: Additions): EpochEnd {
    const { wholeStore: store, runtime, events, log, follow } = this.node
    const known = required(store.epochs.endOf(epoch), 'the end of an epoch that has ended')
    const crossing = additions ? strengthened(epoch, known.crossing, additions) : known.crossing
    const seals =
      known.sealed === 'no' &&
      (isUnanimous(epoch, crossing, 'quorum') ||
        store.epochs.wasSealed(epoch.id) ||
        runtime.wallMs() >= known.leftAtMs + epoch.overlapMs)
    if (crossing === known.crossing && !seals) return known

    const end: EpochEnd = { ...known, crossing, sealed: seals ? 'yes' : known.sealed }
    store.epochs.setEnd(epoch, end)
    if (seals) follow(store.sync(), () => log.info({ epoch: epoch.number }, 'sealed an epoch'))
    for (const kind of ['quorum', 'sync', 'final'] as const) events.emit('commit', kind)
    return end
  }

  /** Signatures on the change that ended an epoch still count for `final` clients. Returns what is wrong with these. */
  addLateApproval({ services }: EpochView, change: SignedChange, from?: PeerId): string | undefined {
    const { epoch, verifier } = services
    const { crossing } = this.update(epoch)
    const { handover, approval: known } = crossing
    if (known === null || !endedWith(crossing, change) || !addsTo(known, change.approval)) return undefined

    const fault = approvalFault(verifier, handover, change.approval)
    if (fault !== undefined) return fault
    const { approval } = this.update(epoch, { approval: change.approval, bases: [] }).crossing
    spreadChange(services, { epochId: epoch.id, handover, approval: approval ?? known }, from)
    return undefined
  }

  /** As `addLateApproval`, for an operator, who is also told if the epoch ended otherwise. */
  submitLate(view: EpochView, change: SignedChange): string | undefined {
    const { epoch } = view.services
    if (endedWith(this.update(epoch).crossing, change)) return this.addLateApproval(view, change)
    return `it is for epoch ${epoch.number}, which has ended with another handover`
  }
}

function endedWith({ header, approval }: Crossing, change: SignedChange): boolean {
  return (
    approval?.expiresAtMs === change.approval.expiresAtMs &&
    hashHandover(change.handover) === header.closing?.handoverHash
  )
}
