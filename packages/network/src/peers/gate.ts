/** Limits connections by their source before any cryptography is spent on them. */

import { BoundedMap, TokenBucket } from '@flexbft/core'
import type { MultiaddrConnection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { socketOf } from '../host/sockets.js'
import { ipGroupOf } from '../ip.js'
import { LIMITS } from '../limits.js'

export function ipOf(address: Multiaddr): string {
  return address.getComponents().find(({ name }) => name === 'ip4' || name === 'ip6')?.value ?? ''
}

/** A connection that has not passed the handshake. */
interface Pending {
  readonly raw: MultiaddrConnection
  readonly group: string
  readonly sinceMs: number
}

export class Gate {
  private readonly rates = new BoundedMap<string, TokenBucket>(LIMITS.recordsMax)
  private readonly exemptGroups = new BoundedMap<string, true>(LIMITS.recordsMax)
  /** By the connection's timeline, oldest first. */
  private readonly pending = new Map<object, Pending>()

  constructor(private readonly pendingMax: () => number) {}

  /** For where a configured or private peer is, so that a crowd of strangers cannot keep it out. */
  exempt(ip: string): void {
    this.exemptGroups.set(ipGroupOf(ip), true)
  }

  accepts(raw: MultiaddrConnection): boolean {
    const group = ipGroupOf(ipOf(raw.remoteAddr))
    const isExempt = this.exemptGroups.has(group)
    const nowMs = performance.now()
    if (!isExempt && !this.rateOf(group).take(nowMs)) return false

    const all = [...this.pending.values()]
    const ofGroup = all.filter((other) => other.group === group)
    const isGroupFull = !isExempt && ofGroup.length >= LIMITS.pendingPerIpMax
    if (isGroupFull || all.length >= this.pendingMax()) {
      const replaced = (isGroupFull ? ofGroup : all).find((other) => this.givesWay(other, isExempt, nowMs))
      if (replaced === undefined) return false
      this.release(replaced.raw)
      replaced.raw.abort(new Error('its place went to a newer connection'))
    }

    this.pending.set(raw.timeline, { raw, group, sinceMs: nowMs })
    raw.addEventListener('close', () => this.release(raw))
    return true
  }

  release(connection: { readonly timeline: object }): void {
    this.pending.delete(connection.timeline)
  }

  /** So that connections which do nothing cannot keep out one that would finish its handshake. */
  private givesWay({ raw, group, sinceMs }: Pending, toExempt: boolean, nowMs: number): boolean {
    if (nowMs - sinceMs > LIMITS.dialTimeoutMs) return true
    return this.exemptGroups.has(group) === toExempt ? socketOf(raw).bytesRead === 0 : toExempt
  }

  private rateOf(group: string): TokenBucket {
    const rate =
      this.rates.get(group) ?? new TokenBucket(LIMITS.connectsPerIpPerSecond, LIMITS.connectsPerIpBurst)
    this.rates.set(group, rate)
    return rate
  }
}
