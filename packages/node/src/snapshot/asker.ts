import { setTimeout as sleep } from 'node:timers/promises'
import type { PeerId, Response, SnapshotRequest, Transport } from '@flexbft/core'
import { type SyncPeer, SyncPeers } from '../engine/blocks/sync-peers.js'

const POLL_MS = 20
/** A request is given up when every peer has failed it this often. */
const FAILURES_PER_PEER = 3

export type ResponseTo<T extends SnapshotRequest> = Extract<Response, { type: T['type'] }>

/** What became of an answer. A fault is something that no honest peer sends. */
export type Reception = 'taken' | 'absent' | { readonly fault: string }

/** Resolves with undefined when the peer fails, and rejects at once on an abort. */
export function requestOf<T extends SnapshotRequest>(
  transport: Transport,
  peer: PeerId,
  request: T,
  signal: AbortSignal,
): Promise<ResponseTo<T> | undefined> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted()
    const abort = (): void => reject(signal.reason)
    signal.addEventListener('abort', abort, { once: true })
    transport
      .request(peer, request)
      .then(resolve, () => resolve(undefined))
      .finally(() => signal.removeEventListener('abort', abort))
  })
}

/** Puts requests to peers in turn, one at a time to each. A peer that lies or stalls only loses its turn. */
export class Asker {
  private readonly peers: SyncPeers

  constructor(
    private readonly transport: Transport,
    private readonly signal: AbortSignal,
  ) {
    this.peers = new SyncPeers(transport)
  }

  /** Asks until `receive` takes an answer. False when some peer says that it has none, and no other gives one. */
  async ask<T extends SnapshotRequest>(
    request: T,
    receive: (response: ResponseTo<T>, peer: PeerId) => Promise<Reception>,
  ): Promise<boolean> {
    const { transport, signal } = this
    const failures = new Map<PeerId, number>()
    let isAbsent = false

    while (!isAbsent || transport.peers().some(({ id }) => (failures.get(id) ?? 0) < FAILURES_PER_PEER)) {
      const source = await this.pick(failures)
      const peer = source.id
      const response = await requestOf(transport, peer, request, signal)
      const reception = response && (await receive(response, peer))
      source.isAsked = false
      if (reception === 'taken') {
        source.onServed()
        return true
      }

      if (typeof reception === 'object') transport.penalize(peer, `served a bad snapshot: ${reception.fault}`)
      isAbsent ||= reception === 'absent'
      failures.set(peer, (failures.get(peer) ?? 0) + 1)
      source.onFailed(performance.now() - source.askedAtMs, performance.now())
      // With no peer left, nothing shows that the data is gone.
      if (transport.peers().length === 0) isAbsent = false
    }
    return false
  }

  private async pick(failures: ReadonlyMap<PeerId, number>): Promise<SyncPeer> {
    for (;;) {
      const untried = this.transport.peers().find(({ id }) => failures.size > 0 && !failures.has(id))
      const peer = this.peers.pick(Number.POSITIVE_INFINITY, untried?.id, performance.now())
      if (peer !== undefined) return peer
      await sleep(POLL_MS, undefined, { signal: this.signal })
    }
  }
}
