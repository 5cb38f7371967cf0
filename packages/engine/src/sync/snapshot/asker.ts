import type { Log, PeerId, Request, Response, SnapshotRequest, Transport, Verifier } from '@flexbft/core'
import type { Runtime } from '../../ports.js'
import { sleep } from '../../sleep.js'
import { type SyncPeer, SyncPeers } from '../sync-peers.js'

export interface SnapshotPorts {
  readonly verifier: Verifier
  readonly transport: Transport
  readonly runtime: Runtime
  readonly log: Log
}

const POLL_MS = 20
/** A request is not given up before every peer has failed it this often. */
const FAILURES_PER_PEER = 3
/** How long peers must go on saying that they have none. After a start, the one that has it may be yet to connect. */
export const PATIENCE_MS = 10_000
/** Peers that stall, fail or lie, and never say that they have none, get this many times as long. */
const SILENCE_FACTOR = 6

export type ResponseTo<T extends Request> = Extract<Response, { type: T['type'] }>

/** What became of an answer. A fault is something that no honest peer sends. */
export type Reception = 'taken' | 'absent' | { readonly fault: string }

/** Resolves with undefined when the peer fails, and rejects at once on an abort. */
export function requestOf<T extends Request>(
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
    private readonly ports: { readonly transport: Transport; readonly runtime: Runtime },
    private readonly signal: AbortSignal,
    private readonly patienceMs: number,
  ) {
    this.peers = new SyncPeers(ports.transport)
  }

  /** Asks until `receive` takes an answer. False when every peer has kept failing to give one. */
  async ask<T extends SnapshotRequest>(
    request: T,
    receive: (response: ResponseTo<T>, peer: PeerId) => Promise<Reception>,
  ): Promise<boolean> {
    const { signal } = this
    const { transport, runtime } = this.ports
    const failures = new Map<PeerId, number>()
    let giveUpAtMs = Number.POSITIVE_INFINITY

    const isHopeless = (): boolean =>
      runtime.monotonicMs() >= giveUpAtMs &&
      transport.peers().length > 0 &&
      transport.peers().every(({ id }) => (failures.get(id) ?? 0) >= FAILURES_PER_PEER)

    while (!isHopeless()) {
      const source = this.pick(failures)
      if (source === undefined) {
        // With no peer left, nothing shows that the data is gone.
        if (transport.peers().length === 0) giveUpAtMs = Number.POSITIVE_INFINITY
        await sleep(runtime, POLL_MS, signal)
        continue
      }

      const peer = source.id
      const response = await requestOf(transport, peer, request, signal)
      const reception = response && (await receive(response, peer))
      source.onSettled(runtime.monotonicMs())
      if (reception === 'taken') {
        source.onServed()
        return true
      }

      if (typeof reception === 'object') transport.penalize(peer, `served a bad snapshot: ${reception.fault}`)
      const waitMs = this.patienceMs * (reception === 'absent' ? 1 : SILENCE_FACTOR)
      giveUpAtMs = Math.min(giveUpAtMs, runtime.monotonicMs() + waitMs)
      failures.set(peer, (failures.get(peer) ?? 0) + 1)
      source.onFailed(runtime.monotonicMs())
    }
    return false
  }

  private pick(failures: ReadonlyMap<PeerId, number>): SyncPeer | undefined {
    const { transport, runtime } = this.ports
    const untried = transport.peers().find(({ id }) => failures.size > 0 && !failures.has(id))
    return this.peers.pick(Number.POSITIVE_INFINITY, untried?.id, runtime.monotonicMs())
  }
}
