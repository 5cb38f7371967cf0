/** The multiaddrs that a node understands: TCP over IPv4, IPv6 or a DNS name. */
import { isIPv4, isIPv6 } from 'node:net'
import type { PeerId } from '@flexbft/core'
import { peerIdFault } from './identity.js'

/** `listen` takes an IP address, `announce` also a DNS name, and `peer` ends in a peer id. */
export type AddressKind = 'listen' | 'announce' | 'peer'

const FAMILIES = ['ip4', 'ip6', 'dns', 'dns4', 'dns6'] as const

export interface Address {
  readonly family: (typeof FAMILIES)[number]
  readonly host: string
  readonly port: number
  readonly peerId: PeerId | undefined
}

const EXAMPLES: Readonly<Record<AddressKind, string>> = {
  listen: '/ip4/0.0.0.0/tcp/7701',
  announce: '/dns/node.example.org/tcp/7701',
  peer: '/ip4/192.0.2.1/tcp/7701/p2p/12D3KooW...',
}
const SHAPE = /^\/(\w+)\/([^/]{1,253})\/tcp\/([^/]*)(?:\/p2p\/([^/]*))?$/
const DNS_LABEL = /^\w([\w-]{0,61}\w)?$/

/** Why the text is not an address of this kind, if it is not. The caller quotes the text and names its source. */
export function addressFault(text: string, kind: AddressKind): string | undefined {
  const address = parseAddress(text, kind)
  return typeof address === 'string' ? address : undefined
}

/** The address, or its fault. */
export function parseAddress(text: string, kind: AddressKind): Address | string {
  const [, familyText, host = '', portText = '', peerId] = SHAPE.exec(text) ?? []
  const family = FAMILIES.find((name) => name === familyText)
  if (family === undefined) return `expected a TCP multiaddr such as ${EXAMPLES[kind]}`

  const port = /^\d{1,5}$/.test(portText) ? Number(portText) : -1
  const portMin = kind === 'listen' ? 0 : 1
  if (port < portMin || port > 65_535) return `expected a port from ${portMin} to 65535 after /tcp/`

  const address = { family, host, port, peerId }
  return hostFault(address, kind) ?? suffixFault(peerId, kind) ?? address
}

function hostFault({ family, host }: Address, kind: AddressKind): string | undefined {
  if (family === 'ip4' && !isIPv4(host))
    return 'expected an IPv4 address after /ip4/; a name goes after /dns/'
  if (family === 'ip6' && (!isIPv6(host) || host.includes('%'))) {
    return 'expected an IPv6 address, without brackets or zone, after /ip6/'
  }
  if (family.startsWith('dns')) {
    if (kind === 'listen') return `expected an IP address to listen on, such as ${EXAMPLES.listen}`
    const labels = host.replace(/\.$/, '').split('.')
    return labels.every((label) => DNS_LABEL.test(label))
      ? undefined
      : `expected a host name after /${family}/`
  }
  return kind !== 'listen' && /^[0.:]+$/.test(host)
    ? `nobody can dial ${host}; expected the address at which the node is reached`
    : undefined
}

function suffixFault(peerId: string | undefined, kind: AddressKind): string | undefined {
  if (kind !== 'peer')
    return peerId === undefined ? undefined : 'expected no /p2p/ part; the node adds its own'
  return peerId === undefined
    ? 'expected /p2p/ and the peer id at the end, as that node prints when it starts'
    : peerIdFault(peerId)
}
