import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { pipeline } from 'node:stream'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { LIMITS } from '../src/limits.js'
import { startMockPeer } from './support/mock-peer.js'
import { fixture, linked, startNode, txs, until, vote, withoutPeerId } from './support/nodes.js'
import { startProxy } from './support/proxy.js'

/** Between observers, only gossip carries a broadcast. */
async function expectGossipBothWays(a, b, height) {
  await until(() => {
    a.network.broadcast(vote(0, height))
    b.network.broadcast(vote(1, height))
    return b.heard(vote(0, height)).length > 0 && a.heard(vote(1, height)).length > 0
  })
}

// Several of these wait out a timeout, so they run side by side.

test.concurrent('a restarted peer is redialled and subscribed again', async ({ onTestFinished: cleanUp }) => {
  let b = await startNode({ cleanUp })
  const a = await startNode({ cleanUp, peers: [b.address] })

  for (const height of [1, 2, 3]) {
    await linked([a, b])
    await expectGossipBothWays(a, b, height)
    await b.network.stop()
    await until(() => !a.knows(b))
    b = await startNode({ cleanUp, identitySeed: b.identitySeed, listen: [withoutPeerId(b.address)] })
  }
  expect(a.connects.length).toBeGreaterThanOrEqual(3)
})

test.concurrent('peers that dial each other at once keep one connection', async ({
  onTestFinished: cleanUp,
}) => {
  for (let round = 1; round <= 3; round++) {
    const earlier = await Promise.all([startNode({ cleanUp }), startNode({ cleanUp })])
    await Promise.all(earlier.map(({ network }) => network.stop()))
    const peers = earlier.map(({ address }) => address)
    const [a, b] = await Promise.all(
      earlier.map(({ identitySeed, address }) =>
        startNode({ cleanUp, identitySeed, listen: [withoutPeerId(address)], peers }),
      ),
    )

    await linked([a, b])
    await expectGossipBothWays(a, b, round)
    await until(() => [a, b].every(({ network }) => network.host.libp2p.getConnections().length === 1))
    expect([...a.warnings(), ...b.warnings()]).toEqual([])
  }
})

test.concurrent('a silent partition is noticed, and heals', async ({ onTestFinished: cleanUp }) => {
  const b = await startNode({ cleanUp })
  const proxy = await startProxy(b.address, cleanUp)
  const a = await startNode({ cleanUp, peers: [proxy.address] })
  await linked([a, b])

  proxy.cut()
  const request = a.network.request(b.id, { type: 'repair' })
  await expect(request).rejects.toThrow(/disconnected|in time/)
  proxy.heal()

  await until(() => a.connects.length === 2 && b.connects.length === 2)
  expect(a.logs).toContainEqual(expect.objectContaining({ reason: 'it went silent' }))
  await expectGossipBothWays(a, b, 1)
})

test.concurrent('a peer that is always slower to answer than the first timeout is reached', async ({
  onTestFinished: cleanUp,
}) => {
  const b = await startNode({ cleanUp })
  const port = Number(/tcp\/(\d+)/.exec(b.address)[1])
  const slow = createServer((near) => {
    const timer = setTimeout(
      () => pipeline(near, connect(port, '127.0.0.1'), near, () => {}),
      LIMITS.dialTimeoutMs + 500,
    )
    near.on('error', () => {}).on('close', () => clearTimeout(timer))
  }).listen(0, '127.0.0.1')
  cleanUp(() => void slow.close())
  await once(slow, 'listening')

  const a = await startNode({
    cleanUp,
    peers: [b.address.replace(`/tcp/${port}/`, `/tcp/${slow.address().port}/`)],
  })
  await linked([a, b])
  await expectGossipBothWays(a, b, 1)
})

test.concurrent('an idle connection stays, and an unanswered request times out', async ({
  onTestFinished: cleanUp,
}) => {
  const b = await startNode({ cleanUp })
  const a = await startNode({ cleanUp, peers: [b.address] })
  await linked([a, b])

  b.answer = () => new Promise(() => {})
  await expect(a.network.request(b.id, { type: 'repair' })).rejects.toThrow(/in time|could not answer/)
  expect(LIMITS.requestTimeoutMs).toBeGreaterThan(LIMITS.silenceMs + 1000)
  expect(a.knows(b) && a.connects.length).toBe(1)
})

test.concurrent('a peer that does not read has a bounded backlog, then goes', async ({
  onTestFinished: cleanUp,
}) => {
  const node = await startNode({ cleanUp })
  const mock = await startMockPeer(fixture.chain.genesisHash)
  cleanUp(() => mock.stop())
  const client = await mock.join(node.address)
  await until(() => node.knows(mock))

  client.lanes.bulk.pause()
  const alive = setInterval(() => client.isClosed() || client.send(vote(0)), 500)
  cleanUp(() => clearInterval(alive))
  const megabyte = txs(16, 64_000)
  for (let count = 0; count < 40; count++) node.network.send([mock.id], megabyte)

  expect(node.network.peerManager.get(mock.id).backlogBytes('bulk')).toBeLessThanOrEqual(10 * 1024 * 1024)
  await until(client.isClosed)
  expect(node.logs.at(-1).reason).toBe('it stopped reading')
})

test.concurrent('a peer that never subscribes is never a peer, and holds up nobody', async ({
  onTestFinished: cleanUp,
}) => {
  const node = await startNode({ cleanUp })
  const mock = await startMockPeer(fixture.chain.genesisHash)
  cleanUp(() => mock.stop())
  const client = await mock.join(node.address, { topics: ['votes'] })

  const honest = await startNode({ cleanUp, peers: [node.address] })
  await linked([node, honest])
  await until(client.isClosed)
  expect(node.connects.map(({ id }) => id)).toEqual([honest.id])
})

test.concurrent('a second node with one identity does not displace the first', async ({
  onTestFinished: cleanUp,
}) => {
  const node = await startNode({ cleanUp })
  const first = await startNode({ cleanUp, peers: [node.address] })
  await linked([node, first])

  const second = await startNode({ cleanUp, peers: [node.address], identitySeed: first.identitySeed })
  await until(() => second.warnings().length > 0)
  expect(second.warnings()[0].message).toContain('another running node has our identity')
  expect(node.connects).toHaveLength(1)

  await first.network.stop()
  await linked([node, second])
})

test.concurrent('a wrong peer id in an address is named in the log', async ({ onTestFinished: cleanUp }) => {
  const [b, other] = [await startNode({ cleanUp }), await startNode({ cleanUp })]
  const a = await startNode({ cleanUp, peers: [b.address.replace(b.id, other.id)] })

  await until(() => a.warnings().length > 0)
  expect(a.warnings()[0].message).toContain('has another peer id')
})

test.concurrent('a taken port or a bad address gets one line', async ({ onTestFinished: cleanUp }) => {
  const server = createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  cleanUp(() => server.close())
  const address = `/ip4/127.0.0.1/tcp/${server.address().port}`

  await expect(startNode({ cleanUp, listen: [address] })).rejects.toMatchObject({
    name: 'NetworkError',
    message: `cannot listen for peers on ${address}: the port is in use; stop the program that holds it or choose another port`,
  })
  await expect(startNode({ cleanUp, peers: [address] })).rejects.toThrow(
    /^the peer address .* expected \/p2p\/.*$/,
  )
})

test.concurrent('a stopped network leaves no socket or timer', async () => {
  const script = fileURLToPath(new URL('support/start-and-stop.ts', import.meta.url))
  const { stdout } = await promisify(execFile)(process.execPath, ['--import', 'tsx', script])
  expect(JSON.parse(stdout).filter((kind) => /TCP|Timeout/.test(kind))).toEqual([])
})
