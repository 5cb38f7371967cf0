import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { describe, expect, test } from 'vitest'
import { AddressBook, Trust } from '../src/discovery/address-book.js'
import { addressFault, peerIdFault, peerIdOfSeed } from '../src/index.js'
import { ipGroupOf, Scope, scopeOf } from '../src/ip.js'
import { LIMITS } from '../src/limits.js'
import { Reputation } from '../src/peers/reputation.js'

function idOf(number) {
  const seed = Buffer.alloc(32)
  seed.writeUInt32BE(number)
  return peerIdOfSeed(seed)
}

const at = (host, number) => `${host}/tcp/7701/p2p/${idOf(number)}`

test('a seed gives the peer id that libp2p gives', async () => {
  for (const fill of [0, 1, 200, 255]) {
    const seed = new Uint8Array(32).fill(fill)
    const expected = peerIdFromPrivateKey(await generateKeyPairFromSeed('Ed25519', seed)).toString()
    expect(peerIdOfSeed(seed)).toBe(expected)
    expect(peerIdFault(expected)).toBeUndefined()
  }
})

test.each([
  ['/ip4/0.0.0.0/tcp/0', 'listen', undefined],
  ['/ip6/::/tcp/7701', 'listen', undefined],
  ['/dns/node.example.org/tcp/7701', 'announce', undefined],
  [at('/ip6/::1', 1), 'peer', undefined],
  ['127.0.0.1:7701', 'listen', 'expected a TCP multiaddr'],
  ['/ip4/127.0.0.1/udp/7701', 'listen', 'expected a TCP multiaddr'],
  ['/ip4/localhost/tcp/7701', 'announce', 'a name goes after /dns/'],
  ['/ip6/[::1]/tcp/7701', 'listen', 'without brackets'],
  ['/ip4/127.0.0.1/tcp/70000', 'listen', 'expected a port'],
  ['/dns/localhost/tcp/7701', 'listen', 'expected an IP address'],
  ['/dns/two words/tcp/7701', 'announce', 'expected a host name'],
  ['/ip4/0.0.0.0/tcp/7701', 'announce', 'nobody can dial'],
  [at('/ip4/127.0.0.1', 1), 'announce', 'expected no /p2p/'],
  ['/ip4/127.0.0.1/tcp/7701', 'peer', 'expected /p2p/'],
  [at('/ip4/127.0.0.1', 1).slice(0, -1), 'peer', 'expected a peer id'],
])('%s as a %s address: %s', (text, kind, fault) => {
  expect(addressFault(text, kind)).toEqual(fault && expect.stringContaining(fault))
})

test('a host is an IPv4 address, however it is written, or an IPv6 /64', () => {
  expect(ipGroupOf('::ffff:192.0.2.1')).toBe('192.0.2.1')
  expect(ipGroupOf('2001:db8::1')).toBe(ipGroupOf('2001:db8:0:0:ffff::2'))
  expect(ipGroupOf('2001:db8::1')).not.toBe(ipGroupOf('2001:db8:0:1::1'))
})

test.each([
  [
    'unusable',
    ['0.1.2.3', '169.254.0.1', '224.0.0.1', '240.0.0.1', '255.255.255.255', '::', 'fe80::1%br-0', 'ff02::1'],
  ],
  ['loopback', ['127.9.0.1', '::1', '::ffff:127.0.0.1', '::ffff:7f00:1']],
  ['private', ['10.0.0.1', '100.64.0.1', '172.31.0.1', '192.168.0.1', 'fd00::1', '::ffff:10.0.0.1']],
  ['public', ['192.0.2.1', '172.32.0.1', '2001:db8::1', '::127.0.0.1', '127.1', 'localhost', '']],
])('addresses whose scope is %s', (scope, ips) => {
  expect(ips.filter((ip) => scopeOf(ip) !== Scope[scope])).toEqual([])
})

describe('the address book', () => {
  const PUBLIC = '/ip4/192.0.2.1'

  test.each([
    ['192.0.2.9', PUBLIC, true],
    ['192.0.2.9', '/ip4/10.0.0.1', false],
    ['192.0.2.9', '/ip4/127.0.0.1', false],
    ['192.0.2.9', '/ip6/::ffff:7f00:1', false],
    ['10.0.0.9', '/ip4/10.0.0.1', true],
    ['10.0.0.9', '/ip6/::1', false],
    ['127.0.0.1', '/ip6/::1', true],
    ['127.0.0.1', '/ip6/fe80::1', false],
  ])('from a peer at %s, takes %s: %s', (sourceIp, host, taken) => {
    expect(new AddressBook(idOf(0), new Set()).learn(at(host, 2), idOf(1), sourceIp)).toBe(taken)
  })

  test('unverified addresses are bounded, displace no known peer, and change no configured one', () => {
    const book = new AddressBook(idOf(0), new Set([idOf(3)]))
    book.add(at(PUBLIC, 1), Trust.configured)
    book.add(at(PUBLIC, 2), Trust.dialled)

    for (let number = 0; number < 200; number++)
      book.learn(at('/ip4/192.0.2.66', number), 'liar', '192.0.2.9')
    expect(book.all()).toHaveLength(2 + LIMITS.unverifiedPerSourceMax)
    expect(book.get(idOf(1)).targets).toHaveLength(1)
    expect([book.get(idOf(0)), book.get(idOf(3))]).toEqual([undefined, undefined])

    for (let number = 200; number < 1500; number++)
      book.learn(at(PUBLIC, number), `liar ${number}`, '192.0.2.9')
    expect(book.all()).toHaveLength(LIMITS.knownPeersMax)
    expect(book.toSave()).toEqual([at(PUBLIC, 1), at(PUBLIC, 2)])
  })
})

test('a score recovers with time, and a ban ends', () => {
  let nowMs = 0
  const reputation = new Reputation(() => nowMs)
  expect([1, 2, 3].map(() => reputation.recordOffence('p', 1000))).toEqual([false, false, false])
  expect(reputation.scoreOf('p')).toBe(-75)

  nowMs += 600_000
  expect(reputation.scoreOf('p')).toBe(0)
  expect([1, 2, 3, 4].map(() => reputation.recordOffence('p', 1000))).toEqual([false, false, false, true])
  expect(reputation.isBanned('p')).toBe(true)
  nowMs += 1000
  expect(reputation.isBanned('p')).toBe(false)
})
