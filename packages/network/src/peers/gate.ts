/** Limits connections by their source before any cryptography is spent on them. */

import { BoundedMap, TokenBucket } from '@flexbft/core'
import type { MultiaddrConnection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { ipGroupOf } from '../ip.js'
import { LIMITS } from '../limits.js'

export function ipOf(address: Multiaddr): string {
  return address.getComponents().find(({ name }) => name === 'ip4' || name === 'ip6')?.value ?? ''
}

export class Gate {
  private readonly rates = new BoundedMap<string, TokenBucket>(LIMITS.recordsMax)
  private readonly exemptGroups = new BoundedMap<string, true>(LIMITS.recordsMax)
  /** The source of each connection that has not passed the handshake, by the connection's timeline. */
  private readonly pending = new Map<object, string>()

  /** For where a configured or private peer is, so that a crowd of strangers cannot keep it out. */
  exempt(ip: string): void {
    this.exemptGroups.set(ipGroupOf(ip), true)
  }

  accepts(raw: MultiaddrConnection): boolean {
    const group = ipGroupOf(ipOf(raw.remoteAddr))
    let pendingInGroup = 0
    for (const other of this.pending.values()) if (other === group) pendingInGroup++

    const allowed = this.exemptGroups.has(group)
      ? pendingInGroup < LIMITS.pendingMax
      : pendingInGroup < LIMITS.pendingPerIpMax &&
        this.pending.size < LIMITS.pendingMax &&
        this.rateOf(group).take(performance.now())
    if (!allowed) return false

    this.pending.set(raw.timeline, group)
    raw.addEventListener('close', () => this.release(raw))
    return true
  }

  release(connection: { readonly timeline: object }): void {
    this.pending.delete(connection.timeline)
  }

  private rateOf(group: string): TokenBucket {
    const rate =
      this.rates.get(group) ?? new TokenBucket(LIMITS.connectsPerIpPerSecond, LIMITS.connectsPerIpBurst)
    this.rates.set(group, rate)
    return rate
  }
}
