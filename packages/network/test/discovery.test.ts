import { randomBytes } from 'node:crypto'
import { networkInterfaces } from 'node:os'
import { peerIdFromString } from '@libp2p/peer-id'
import { expect, onTestFinished, test } from 'vitest'
import { peerIdOfSeed } from '../src/index.js'
import { dhtProtocol } from '../src/wire/formats.js'
import { startMockPeer, varint } from './support/mock-peer.js'
import { fixture, linked, portOf, startNode, until, vote, withoutPeerId } from './support/nodes.js'
import { startProxy } from './support/proxy.js'

const discover = (options = {}) => startNode({ discovery: true, ...options })
const hasIpv6 = Object.values(networkInterfaces()).some((list) =>
  list.some(({ address }) => address === '::1'),
)

function addressStoreOf(addresses = []) {
  const addressStore = {
    addresses,
    load: () => addressStore.addresses,
    save: (saved) => Object.assign(addressStore, { addresses: saved }),
  }
  return addressStore
}

/** The raw answer to a Kademlia message of the given type for a key. */
async function askDht(client, type, key) {
  const stream = await client.connection.newStream(dhtProtocol(fixture.chain.genesisHash))
  const message = Buffer.concat([Uint8Array.of(0x08, type, 0x12, key.length), key])
  const answer = new Promise((resolve) => {
    stream.addEventListener('message', ({ data }) => resolve(data.subarray()))
    stream.addEventListener('close', () => resolve([]))
  })
  stream.send(Buffer.concat([varint(message.length), message]))
  return Buffer.from(await answer)
}

test('nodes find each other from one bootstrap peer, and again from saved addresses when it is gone', async () => {
  const first = await discover({ index: 0 })
  const addressStore = addressStoreOf()
  const bootstrap = [first.address]
  const others = [await discover({ index: 1, bootstrap }), await discover({ index: 2, bootstrap })]
  const observer = await discover({ bootstrap, addressStore })
  await linked([others[0], others[1]], ...others.map((other) => [observer, other]))

  await until(() => addressStore.addresses.length === 3)
  await observer.network.stop()
  expect(addressStore.addresses.toSorted()).toEqual(
    [first, ...others].map(({ address }) => address).toSorted(),
  )

  await first.network.stop()
  // Under a new identity and with no port, nobody can call it back.
  const returned = await discover({
    addressStore: addressStoreOf(['nonsense', ...addressStore.addresses]),
    listen: [],
  })
  await linked(...others.map((other) => [returned, other]))
})

test('an address store that fails is logged and no more', async () => {
  const broken = () => {
    throw new Error('disk full')
  }
  const other = await discover()
  const node = await discover({ bootstrap: [other.address], addressStore: { load: broken, save: broken } })

  await until(() => node.warnings().length === 2)
  expect(node.warnings().map(({ reason }) => reason)).toEqual(['disk full', 'disk full'])
  expect(node.knows(other)).toBe(true)
})

test('seventeen nodes on one address join one node at once, and all hear each other', async () => {
  const hub = await startNode()
  const leaves = await Promise.all(Array.from({ length: 17 }, () => startNode({ bootstrap: [hub.address] })))
  await linked(...leaves.map((leaf) => [hub, leaf]))

  leaves[0].network.broadcast(vote(0))
  await until(() => leaves.slice(1).every((leaf) => leaf.heard(vote(0)).length > 0))
  expect(hub.network.stats().refused).toEqual([])
})

test('a full bootstrap peer refers the caller to others', async () => {
  const full = await discover({ peersMax: 1 })
  const member = await discover({ bootstrap: [full.address] })
  await until(() => full.network.discovery.offerReferrals().length === 1)

  const late = await discover({ bootstrap: [full.address] })
  await linked([late, member])
  expect(late.knows(full)).toBe(false)
})

test('others are told the announced address, here a DNS name', async () => {
  const earlier = await startNode()
  await earlier.network.stop()
  const proxy = await startProxy(earlier.address, onTestFinished)
  const announced = `/dns4/localhost/tcp/${portOf(proxy.address)}`

  const first = await discover()
  const node = await discover({
    listen: [withoutPeerId(earlier.address)],
    announce: [announced],
    peers: [first.address],
  })
  expect(node.address).toBe(`${announced}/p2p/${node.id}`)

  const late = await discover({ bootstrap: [first.address], listen: [] })
  await linked([late, node])
  expect(portOf(late.network.stats().peers.find(({ id }) => id === node.id).address)).toBe(portOf(announced))
})

test.skipIf(!hasIpv6)('IPv6 addresses are listened on, dialled and discovered', async () => {
  const listen = ['/ip6/::1/tcp/0']
  const first = await discover({ listen })
  const bootstrap = [first.address]
  const [b, c] = [await discover({ listen, bootstrap }), await discover({ listen, bootstrap })]

  await linked([b, c])
  expect(b.network.stats().peers.map(({ address }) => address.slice(0, 9))).toEqual([
    '/ip6/::1/',
    '/ip6/::1/',
  ])
})

test('a validator behind a sentry is heard and hears, and nothing tells where it is', async () => {
  const identitySeed = randomBytes(32)
  const addressStore = addressStoreOf()
  const open = await discover({ index: 0 })
  const sentry = await discover({
    peers: [open.address],
    privatePeers: [peerIdOfSeed(identitySeed)],
    addressStore,
  })
  const hidden = await discover({
    index: 1,
    identitySeed,
    peers: [sentry.address],
    configuredPeersOnly: true,
  })
  await linked([open, sentry], [sentry, hidden])

  open.network.broadcast(vote(0))
  hidden.network.broadcast(vote(1))
  await until(() => hidden.heard(vote(0)).length > 0 && open.heard(vote(1)).length > 0)

  const mock = await startMockPeer(fixture.chain.genesisHash)
  onTestFinished(() => mock.stop())
  const client = await mock.join(sentry.address)
  await until(() => sentry.network.discovery.offerReferrals().length === 1)
  const keyOf = ({ id }) => Buffer.from(peerIdFromString(id).toMultihash().bytes)
  const FIND_NODE = 4
  const GET_PROVIDERS = 3
  const GET_VALUE = 1
  expect((await askDht(client, FIND_NODE, keyOf(open))).includes(keyOf(open))).toBe(true)
  expect((await askDht(client, FIND_NODE, keyOf(hidden))).includes(keyOf(hidden))).toBe(false)
  for (const type of [GET_VALUE, GET_PROVIDERS]) {
    // These answers repeat the key once.
    const answer = await askDht(client, type, keyOf(hidden))
    expect(answer.indexOf(keyOf(hidden))).toBe(answer.lastIndexOf(keyOf(hidden)))
  }

  // Someone who has its address all the same learns no more by asking it.
  const direct = await mock.greet(hidden.address)
  expect(direct.decision).toEqual({ outcome: 'full', referrals: [] })
  expect(hidden.network.host.libp2p.getMultiaddrs()).toEqual([])

  expect(sentry.network.stats().peers.find(({ id }) => id === hidden.id).address).toBeUndefined()
  expect(hidden.peerIds()).toEqual([sentry.id])
  await sentry.network.stop()
  expect(addressStore.addresses).toEqual([open.address])
})
