import {
  type Approval,
  changeFault,
  type HeldBlock,
  hashHandover,
  mergeApprovals,
  type Peer,
  type PeerId,
  type SignedChange,
  supports,
} from '@flexbft/core'
import type { Uses } from '../services.js'

/** Each takes `qr` of the set to sign, and only one can end the epoch. Past this many, the newest waits outside. */
const PENDING_MAX = 4
/** How many blocks must leave a change out, past the bound, before the leader is blamed. */
const STRIKES_TO_BLAME = 2

interface Pending {
  change: SignedChange
  sinceMs: number
  strikes: number
}

/** Whether `other` has a signature that `known` lacks. */
export function addsTo(known: Approval, other: Approval): boolean {
  const keys = new Set(known.signatures.map(({ publicKey }) => publicKey))
  return other.signatures.some(({ publicKey }) => !keys.has(publicKey))
}

export function spreadChange({ transport }: Uses<'transport'>, change: SignedChange, except?: PeerId): void {
  const peers = transport.peers().filter((peer) => peer.id !== except && supports(peer, 'epochs'))
  transport.send(
    peers.map(({ id }) => id),
    { type: 'change', change },
  )
}

/** The signed changes that wait for a block of one epoch. Every node passes them on, and no app has a say. */
export class Changes {
  private readonly pending = new Map<string, Pending>()

  constructor(
    private readonly services: Uses<'verifier' | 'store' | 'transport' | 'runtime' | 'timing'>,
    private readonly onNew: () => void,
  ) {}

  /** Returns why no honest node would have passed it on, if that is so. */
  add(change: SignedChange, from?: PeerId): string | undefined {
    const { verifier, store, runtime } = this.services
    const key = keyOf(change)
    const known = this.pending.get(key)
    const isWanted = known ? addsTo(known.change.approval, change.approval) : this.pending.size < PENDING_MAX
    if (!isWanted || change.approval.expiresAtMs <= store.blocks.head.header.timeMs) return undefined
    const fault = changeFault(verifier, change)
    if (fault !== undefined) return fault

    const pending = known ?? { change, sinceMs: runtime.monotonicMs(), strikes: 0 }
    pending.change = { ...change, approval: mergeApprovals(pending.change.approval, change.approval) }
    this.pending.set(key, pending)
    spreadChange(this.services, pending.change, from)
    this.onNew()
    return undefined
  }

  /** As `add`, for an operator, who is also told why it was passed over. */
  submit(change: SignedChange): string | undefined {
    const { verifier, store, runtime } = this.services
    const { expiresAtMs } = change.approval
    if (expiresAtMs <= Math.max(runtime.wallMs(), store.blocks.head.header.timeMs))
      return `it expired at ${new Date(expiresAtMs).toISOString()}`
    const fault = changeFault(verifier, change) ?? this.add(change)
    return fault ?? (this.pending.has(keyOf(change)) ? undefined : `${PENDING_MAX} other changes are waiting`)
  }

  get all(): SignedChange[] {
    return [...this.pending.values()].map(({ change }) => change)
  }

  /** The oldest that a block of this time may carry. */
  next(timeMs: number): SignedChange | undefined {
    return this.pending.size === 0
      ? undefined
      : this.all.find(({ approval }) => approval.expiresAtMs >= timeMs)
  }

  /** Whether the leader has shown itself a censor with this new head. */
  showsFault({ header }: HeldBlock): boolean {
    const { runtime, timing } = this.services
    let isCensored = false
    for (const [key, pending] of this.pending) {
      if (pending.change.approval.expiresAtMs < header.timeMs) this.pending.delete(key)
      else if (!header.closing && runtime.monotonicMs() - pending.sinceMs >= timing.censorshipMs)
        isCensored ||= ++pending.strikes >= STRIKES_TO_BLAME
    }
    return isCensored
  }

  /** A new leader starts with a clean slate, and may not have heard of them. */
  onView(): void {
    for (const pending of this.pending.values()) {
      pending.sinceMs = this.services.runtime.monotonicMs()
      pending.strikes = 0
      spreadChange(this.services, pending.change)
    }
  }

  onConnect(peer: Peer): void {
    for (const change of supports(peer, 'epochs') ? this.all : [])
      this.services.transport.send([peer.id], { type: 'change', change })
  }
}

function keyOf({ handover, approval }: SignedChange): string {
  return `${hashHandover(handover)} ${approval.expiresAtMs}`
}
