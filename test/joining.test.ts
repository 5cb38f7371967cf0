import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, describe, expect, test } from 'vitest'
import { startMockPeer } from '../packages/network/test/support/mock-peer.js'
import {
  joinTestnet,
  own,
  startTestnet,
  type Testnet,
  tempFolder,
  waitFor,
  writeTestnet,
} from './support/index.js'

const peerIdOf = ({ address }) => address.split('/p2p/')[1]
const hasPeers = (node, count) =>
  node.until(`to have ${count} peers`, async () => (await node.status()).peers === count)

describe('a running chain', () => {
  let testnet: Testnet

  beforeAll(async () => {
    testnet = await startTestnet()
  })

  test('is joined from one address by an observer, which serves every rule and remembers its peers', async () => {
    const leader = await testnet.leader()
    const contact = testnet.nodes.find((node) => node !== leader)
    await contact.send('before=joining')

    const observer = await joinTestnet(testnet, [contact])
    await observer.start()
    await hasPeers(observer, 4)

    for (const rule of ['quorum:3', 'quorum:4', 'sync:100ms', 'final:4']) {
      const { height, blockHash } = await observer.send(`rule=${rule}`, rule)
      expect(await observer.query('rule', rule)).toBe(rule)
      await leader.waitForCommit(height)
      expect((await leader.get(`/v1/blocks/${height}`)).hash).toBe(blockHash)
    }
    expect(await observer.query('before')).toBe('joining')

    // With no address in its settings and no port to be called on, it has only its memory.
    await observer.stop()
    await observer.start({ settings: { p2p: { peers: '', bootstrap: '', listen: '' } } })
    await hasPeers(observer, 4)
  })

  test('turns away a node with another genesis, and both logs say why', async () => {
    const [node] = testnet.nodes
    const genesisPath = join(tempFolder(), 'genesis.json')
    writeFileSync(
      genesisPath,
      JSON.stringify({ ...JSON.parse(readFileSync(testnet.genesisPath, 'utf8')), chainId: 'other' }),
    )
    const stranger = await joinTestnet({ genesisPath }, [node])
    await stranger.start()

    const hashes = [(await node.status()).genesisHash, (await stranger.status()).genesisHash]
    for (const side of [node, stranger]) {
      const { msg } = await side.waitForLog(/another genesis/)
      for (const hash of hashes) expect(msg).toContain(hash)
    }
    expect((await stranger.status()).peers).toBe(0)
  })

  test('drops and bans a peer that sends forged votes, and goes on', async () => {
    const [node] = testnet.nodes
    const { genesisHash, height } = await node.status()
    const mock = await startMockPeer(genesisHash)
    own(() => mock.stop())
    const link = await mock.join(node.address)

    let count = 0
    await waitFor('the mock peer to be dropped', async () => {
      if (link.isClosed()) return true
      const now = await node.status()
      const block = { view: now.view, height: now.height + 1, hash: `${++count}`.padStart(64, '0') }
      link.gossip('votes', { type: 'vote', vote: { block, signer: 1, signature: '11'.repeat(64) } })
    })
    expect(await node.waitForLog(/is banned/)).toMatchObject({ peer: mock.id })
    await expect(mock.join(node.address)).rejects.toThrow('refused: banned')

    const sent = await node.send('after=ban', 'quorum:4')
    expect(sent.height).toBeGreaterThan(height)
    // None of it was passed on, so no other node has anything against this one.
    for (const other of testnet.nodes.slice(1)) expect(other.output).not.toContain('something invalid')
  })
})

test('a validator behind a sentry leads, votes and attests with no link to the others', async () => {
  // The leader of the first view hides. The timeout is long, so that a slow start does not pass it over.
  const testnet = await writeTestnet({
    observers: 1,
    settings: { consensus: { timeout: '10m', timeout_cap: '10m' } },
  })
  const [first, hidden, third, fourth, sentry] = testnet.nodes
  const open = [first, third, fourth]
  const peers = open.map(({ address }) => address).join(',')

  await Promise.all([
    ...open.map((node) => node.start({ settings: { p2p: { peers } } })),
    sentry.start({ settings: { p2p: { peers, private_peers: peerIdOf(hidden) } } }),
    hidden.start({ settings: { p2p: { peers: sentry.address, configured_peers_only: true } } }),
  ])

  // Its block, with its vote, from a transaction sent to another validator.
  const { height } = await first.send('led=hidden', 'quorum:4')
  expect((await first.get(`/v1/blocks/${height}`)).view % 4).toBe(1)

  // With one of the others down, a quorum of attestations needs its own.
  await fourth.stop()
  await first.send('attested=hidden', 'sync:200ms')
  await hidden.send('sent=behind', 'quorum:3')

  expect((await hidden.status()).peers).toBe(1)
  for (const node of open) expect(node.output).not.toContain(peerIdOf(hidden))
})
