import type { Peer, PeerId } from '@flexbft/core'
import type { Uses } from '../services.js'
import { Quota, type Size } from './mempool.js'

/** A node spreads and watches at most this many overdue transactions of its own, and as many of its peers'. */
export const SPREAD_TXS_MAX = 256

interface PeerQuotas {
  readonly own: Quota
  readonly overdue: Quota
}

/**
 * How the mempool is shared out. Submissions, validators and other peers cannot crowd one another out, and
 * each validator has room for overdue transactions even when everything else is full.
 */
export class Quotas {
  readonly submitted: readonly Quota[]
  /** For transactions of an abandoned fork, and those from before a restart that `submitted` has no room for. */
  readonly returned: readonly Quota[]
  private readonly forwarded: Quota
  private readonly fromNonValidators: Quota
  private readonly byPeer = new Map<PeerId, PeerQuotas>()
  private readonly share: Size
  private readonly overdueShare: Size

  constructor({ chain, mempool }: Uses<'chain' | 'mempool'>) {
    const times = (factor: number): Size => ({
      txs: factor * mempool.txsMax,
      bytes: factor * mempool.bytesMax,
    })
    this.share = times(1)
    this.overdueShare = { txs: 2 * SPREAD_TXS_MAX, bytes: 2 * chain.genesis.params.blockBytesMax }
    this.submitted = [new Quota(times(1))]
    this.returned = [new Quota(times(4))]
    this.forwarded = new Quota(times(3))
    this.fromNonValidators = new Quota(times(1))
  }

  forPeer(peer: Peer, isOverdue: boolean): Quota[] {
    const { own, overdue } = this.of(peer.id)
    if (peer.validator !== undefined) return isOverdue ? [overdue] : [own, this.forwarded]
    return [isOverdue ? overdue : own, this.forwarded, this.fromNonValidators]
  }

  overdueOf(peer: PeerId): Quota {
    return this.of(peer).overdue
  }

  /** A peer that has left keeps its quotas for as long as it has transactions in the pool. */
  forgetUnused(): void {
    for (const [id, { own, overdue }] of this.byPeer)
      if (own.used.txs + overdue.used.txs === 0) this.byPeer.delete(id)
  }

  private of(peer: PeerId): PeerQuotas {
    const quotas = this.byPeer.get(peer) ?? {
      own: new Quota(this.share),
      overdue: new Quota(this.overdueShare),
    }
    this.byPeer.set(peer, quotas)
    return quotas
  }
}
