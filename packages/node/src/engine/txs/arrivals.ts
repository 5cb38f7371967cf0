import type { Quota } from '@flexbft/app'
import type { Peer, Tx } from '@flexbft/core'
import { coalesced } from '../lifecycle.js'
import type { Runtime } from '../ports.js'
import { detached } from './detached.js'

/** About 30 ms of signature checks. */
const TXS_PER_TURN = 256

interface Slice {
  readonly txs: readonly Tx[]
  readonly peer: Peer
  readonly quotas: readonly Quota[]
}

/**
 * Forwarded transactions that have yet to pass the app's check. A leader gets those of every other node, in bursts
 * that would take it past the timeout to check in one go, so it checks a few between votes and blocks.
 */
export class Arrivals {
  private readonly slices = new Set<Slice>()
  private readonly scheduleTurn: () => void

  constructor(
    runtime: Runtime,
    private readonly admit: (txs: readonly Tx[], peer: Peer) => void,
  ) {
    this.scheduleTurn = coalesced(runtime, () => this.takeTurn())
  }

  /** They take up their peer's room in the mempool while they wait. Those that find none are dropped. */
  add(txs: readonly Tx[], peer: Peer, quotas: readonly Quota[]): void {
    const fitting: Tx[] = []
    for (const tx of txs) {
      if (!quotas.every((quota) => quota.fits(tx))) break
      for (const quota of quotas) quota.charge(tx)
      fitting.push(tx)
    }
    const kept = fitting.length < txs.length ? fitting.map(detached) : fitting

    for (let start = 0; start < kept.length; start += TXS_PER_TURN)
      this.slices.add({ txs: kept.slice(start, start + TXS_PER_TURN), peer, quotas })
    if (kept.length > 0) this.scheduleTurn()
  }

  private takeTurn(): void {
    let left = TXS_PER_TURN
    for (const slice of this.slices) {
      if (left <= 0) break
      this.slices.delete(slice)
      for (const tx of slice.txs) for (const quota of slice.quotas) quota.charge(tx, -1)
      this.admit(slice.txs, slice.peer)
      left -= slice.txs.length
    }
    if (this.slices.size > 0) this.scheduleTurn()
  }
}
