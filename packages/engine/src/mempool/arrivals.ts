import type { IdentifiedTx } from '@flexbft/app'
import type { Peer, PeerId } from '@flexbft/core'
import { required } from '@flexbft/core'
import { coalesced } from '../lifecycle.js'
import type { Uses } from '../services.js'
import { detached } from './detached.js'
import type { Quota } from './mempool.js'

/** About 30 ms of signature checks. */
export const TXS_PER_TURN = 256
/** Of each peer, about so many may be with the workers at once. */
const PREPARED_TXS_MAX = 2 * TXS_PER_TURN

/** Some of the transactions of one message. */
export interface Arrival {
  readonly txs: readonly IdentifiedTx[]
  /** How many the message held. */
  readonly outOf: number
  readonly peer: Peer
  readonly quotas: readonly Quota[]
}

/** One peer's arrivals, oldest first. */
interface PeerQueue {
  /** Those that `prepare` has seen. */
  readonly prepared: { readonly arrival: Arrival; isReady: boolean }[]
  preparedTxs: number
  readonly later: Arrival[]
}

/**
 * Forwarded transactions that have yet to pass the app's check. A leader gets those of every other node, in bursts
 * that would take it past the timeout to check in one go, so it checks a few between votes and blocks.
 */
export class Arrivals {
  /** The peers take turns, in the order of this map. */
  private readonly byPeer = new Map<PeerId, PeerQueue>()
  private readonly scheduleTurn: () => void

  constructor(
    private readonly services: Uses<'runtime' | 'follow'>,
    private readonly admit: (arrival: Arrival) => void,
    /** Called some time before `admit`, which then waits for the promise, if there is one. */
    private readonly prepare: (arrival: Arrival) => Promise<void> | undefined,
  ) {
    this.scheduleTurn = coalesced(services.runtime, () => this.takeTurn())
  }

  /** They take up their peer's room in the mempool while they wait. Those that find none are dropped. */
  add(arrival: Arrival): void {
    const { txs, outOf, peer, quotas } = arrival
    const fitting: IdentifiedTx[] = []
    for (const each of txs) {
      if (!quotas.every((quota) => quota.fits(each.tx))) break
      for (const quota of quotas) quota.charge(each.tx)
      fitting.push(each)
    }
    if (fitting.length === 0) return

    const kept = fitting.length < outOf ? fitting.map(({ id, tx }) => ({ id, tx: detached(tx) })) : fitting
    const queue = this.byPeer.get(peer.id) ?? { prepared: [], preparedTxs: 0, later: [] }
    for (let start = 0; start < kept.length; start += TXS_PER_TURN)
      queue.later.push({ ...arrival, txs: kept.slice(start, start + TXS_PER_TURN) })
    this.byPeer.set(peer.id, queue)
    this.prepareAhead(queue)
    this.scheduleTurn()
  }

  private takeTurn(): void {
    let left = TXS_PER_TURN
    for (const [peer, queue] of this.byPeer) {
      if (left <= 0) break
      const { arrival, isReady } = required(queue.prepared[0], "a peer's next transactions")
      if (!isReady) continue
      queue.prepared.shift()
      queue.preparedTxs -= arrival.txs.length
      this.prepareAhead(queue)
      this.byPeer.delete(peer)
      if (queue.prepared.length > 0) this.byPeer.set(peer, queue)

      for (const { tx } of arrival.txs) for (const quota of arrival.quotas) quota.charge(tx, -1)
      this.admit(arrival)
      left -= arrival.txs.length
    }
    if (left <= 0 && this.byPeer.size > 0) this.scheduleTurn()
  }

  private prepareAhead(queue: PeerQueue): void {
    while (queue.preparedTxs < PREPARED_TXS_MAX) {
      const arrival = queue.later.shift()
      if (arrival === undefined) return
      const done = this.prepare(arrival)
      const entry = { arrival, isReady: done === undefined }
      queue.prepared.push(entry)
      queue.preparedTxs += arrival.txs.length
      if (done === undefined) continue
      this.services.follow(done, () => {
        entry.isReady = true
        this.scheduleTurn()
      })
    }
  }
}
