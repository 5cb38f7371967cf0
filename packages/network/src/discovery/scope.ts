/** How far an IP address reaches. A peer may point us only at addresses that reach at least as far as its own. */
import { BlockList, isIPv6 } from 'node:net'

export const Scope = { unusable: -1, loopback: 0, private: 1, public: 2 } as const
export type Scope = (typeof Scope)[keyof typeof Scope]

function rangesOf(...subnets: string[]): BlockList {
  const list = new BlockList()
  for (const subnet of subnets) {
    const [ip = '', bits] = subnet.split('/')
    list.addSubnet(ip, Number(bits), isIPv6(ip) ? 'ipv6' : 'ipv4')
  }
  return list
}

/** Unspecified, link-local, multicast and reserved. */
const UNUSABLE = rangesOf('0.0.0.0/8', '169.254.0.0/16', '224.0.0.0/3', '::/128', 'fe80::/10', 'ff00::/8')
const MACHINE = rangesOf('127.0.0.0/8', '::1/128')
const PRIVATE = rangesOf('10.0.0.0/8', '100.64.0.0/10', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7')

export function scopeOf(ip: string): Scope {
  const family = isIPv6(ip) ? 'ipv6' : 'ipv4'
  if (UNUSABLE.check(ip, family)) return Scope.unusable
  if (MACHINE.check(ip, family)) return Scope.loopback
  return PRIVATE.check(ip, family) ? Scope.private : Scope.public
}

/** What counts as one host for limits: an IPv4 address, or an IPv6 /64, which one machine often owns whole. */
export function ipGroupOf(ip: string): string {
  if (!isIPv6(ip)) return ip

  const [head = [], tail = []] = new URL(`http://[${ip.replace(/%.*/, '')}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((part) => (part === '' ? [] : part.split(':')))
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail]
  if (groups.slice(0, 6).join(':') !== '0:0:0:0:0:ffff') return groups.slice(0, 4).join(':')

  // A socket that listens on :: shows IPv4 peers in this form.
  const halves = groups.slice(6).map((group) => Number.parseInt(group, 16))
  return halves.flatMap((half) => [half >> 8, half & 0xff]).join('.')
}
