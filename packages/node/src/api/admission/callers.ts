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

function networkOf(ipv6: string): string {
  const [before = [], after = []] = ipv6.split('::').map((half) => (half === '' ? [] : half.split(':')))
  const zeros = new Array<string>(Math.max(0, 8 - before.length - after.length)).fill('0')
  return [...before, ...zeros, ...after].slice(0, 4).join(':')
}
