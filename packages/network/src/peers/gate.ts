/** Limits connections by their source before any cryptography is spent on them. */

import { BoundedMap } from '@flexbft/core'
import type { MultiaddrConnection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { sourceOf } from '../discovery/scope.js'
import { LIMITS } from '../limits.js'
import { TokenBucket } from '../token-bucket.js'

export function ipOf(address: Multiaddr): string {
  return address.getComponents().find(({ name }) => name === 'ip4' || name === 'ip6')?.value ?? ''
}

export class Gate {
  private readonly rates = new BoundedMap<string, TokenBucket>(LIMITS.recordsMax)
  private readonly exempt = new BoundedMap<string, true>(LIMITS.recordsMax)
  /** The source of each connection that has not passed the handshake, by the connection's timeline. */
  private readonly pending = new Map<object, string>()

  /** For where a configured or private peer is, so that a crowd of strangers cannot keep it out. */
  trust(ip: string): void {
    this.exempt.set(sourceOf(ip), true)
  }

  accepts(raw: MultiaddrConnection): boolean {
    const source = sourceOf(ipOf(raw.remoteAddr))
    let pendingFromSource = 0
    for (const other of this.pending.values()) if (other === source) pendingFromSource++

    const allowed = this.exempt.has(source)
      ? pendingFromSource < LIMITS.pendingMax
      : pendingFromSource < LIMITS.pendingPerHostMax &&
        this.pending.size < LIMITS.pendingMax &&
        this.rateOf(source).take()
    if (!allowed) return false

    this.pending.set(raw.timeline, source)
    raw.addEventListener('close', () => this.release(raw))
    return true
  }

  release(connection: { readonly timeline: object }): void {
    this.pending.delete(connection.timeline)
  }

  private rateOf(source: string): TokenBucket {
    const rate =
      this.rates.get(source) ?? new TokenBucket(LIMITS.connectsPerHostPerSecond, LIMITS.connectsPerHostBurst)
    this.rates.set(source, rate)
    return rate
  }
}
