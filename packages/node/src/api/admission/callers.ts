import { ipGroupOf, isLoopback } from '@flexbft/network'

/** Who asks: an IPv4 address, or an IPv6 /64, since one host commands all of that. Undefined for loopback. */
export type Caller = string | undefined

export function callerOf(remoteAddress: string): Caller {
  return isLoopback(remoteAddress) ? undefined : ipGroupOf(remoteAddress)
}
