/** What an IP address says of its owner: how far it reaches, and which other addresses count as the same. */
import { isIP, isIPv6 } from 'node:net'
import ipaddr from 'ipaddr.js'

type Ip = ipaddr.IPv4 | ipaddr.IPv6

/** How far an address reaches. A peer may point us only at addresses that reach at least as far as its own. */
export const Scope = { unusable: -1, loopback: 0, private: 1, public: 2 } as const
export type Scope = (typeof Scope)[keyof typeof Scope]

/** By the names that ipaddr.js gives to ranges. The rest are public. */
const SCOPE_OF_RANGE: Readonly<Partial<Record<ReturnType<Ip['range']>, Scope>>> = {
  unspecified: Scope.unusable,
  linkLocal: Scope.unusable,
  multicast: Scope.unusable,
  loopback: Scope.loopback,
  private: Scope.private,
  carrierGradeNat: Scope.private,
  uniqueLocal: Scope.private,
}

/** ipaddr.js calls this `reserved`, along with ranges that test networks do use. */
const FUTURE_USE = ipaddr.IPv4.parseCIDR('240.0.0.0/4')

/** Text that is no IP address counts as public. */
export function scopeOf(text: string): Scope {
  if (isIP(text) === 0) return Scope.public
  const ip = parse(text)
  if (ip instanceof ipaddr.IPv4 && ip.match(FUTURE_USE)) return Scope.unusable
  return SCOPE_OF_RANGE[ip.range()] ?? Scope.public
}

/** The narrowest scope that the peer at this address may point us at. */
export function scopeMinFor(peerIp: string): Scope {
  const scope = scopeOf(peerIp)
  return scope === Scope.unusable ? Scope.loopback : scope
}

export function isLoopback(text: string): boolean {
  return scopeOf(text) === Scope.loopback
}

/** What limits count as one address: an IPv4 address, or an IPv6 /64, which one machine often owns whole. */
export function ipGroupOf(text: string): string {
  if (!isIPv6(text)) return text
  const ip = parse(text)
  if (ip instanceof ipaddr.IPv4) return ip.toString()
  return ip.toNormalizedString().split(':', 4).join(':')
}

/** A socket that listens on `::` shows IPv4 peers as `::ffff:a.b.c.d`, which comes out as IPv4. */
function parse(text: string): Ip {
  // ipaddr.js refuses some names of zones, and would take the IPv6 address `::a.b.c.d` for IPv4 too.
  return ipaddr.process(text.replace(/%.*/, '').replace(/^::(?=\d+\.)/, '0::'))
}
