import { ApiError } from './errors.js'

/** Who asks: an IPv4 address, or an IPv6 /64, since one host commands all of that. Undefined for loopback. */
export type Caller = string | undefined

export function callerOf(remoteAddress: string): Caller {
  if (isLoopback(remoteAddress)) return undefined
  const address = remoteAddress.replace(/^::ffff:(?=\d+\.)/, '')
  return address.includes(':') ? networkOf(address) : address
}

/** Takes an IP address as a socket gives it. */
export function isLoopback(address: string): boolean {
  return address === '::1' || address.startsWith('127.') || address.startsWith('::ffff:127.')
}

/** Counts the places of one kind that each caller holds, so that none takes more than a quarter of them. */
export class Shares {
  private readonly held = new Map<Caller, number>()
  private readonly heldMax: number

  constructor(
    placesMax: number,
    private readonly what: string,
  ) {
    this.heldMax = Math.ceil(placesMax / 4)
  }

  checkRoom(caller: Caller): void {
    if (caller === undefined || (this.held.get(caller) ?? 0) < this.heldMax) return
    throw new ApiError('full', `this node allows one address ${this.heldMax} ${this.what}; let one end first`)
  }

  add(caller: Caller): void {
    this.held.set(caller, (this.held.get(caller) ?? 0) + 1)
  }

  remove(caller: Caller): void {
    const count = (this.held.get(caller) ?? 0) - 1
    if (count > 0) this.held.set(caller, count)
    else this.held.delete(caller)
  }
}

function networkOf(ipv6: string): string {
  const [before = [], after = []] = ipv6.split('::').map((half) => (half === '' ? [] : half.split(':')))
  const zeros = new Array<string>(Math.max(0, 8 - before.length - after.length)).fill('0')
  return [...before, ...zeros, ...after].slice(0, 4).join(':')
}
