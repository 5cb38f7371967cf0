import { once } from 'node:events'
import { connect } from 'node:net'
import { decode, encode, messageCodec } from '@flexbft/core'
import { describe, expect, onTestFinished, test } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import { LIMITS } from '../src/limits.js'
import { helloDetailsCodec, laneProtocol, serviceCodec } from '../src/wire/formats.js'
import { prefixOf } from '../src/wire/frames.js'
import { framed, startMockPeer, varint } from './support/mock-peer.js'
import { fixture, forged, linked, portOf, startLine, startNode, until, vote } from './support/nodes.js'

async function startMock() {
  const mock = await startMockPeer(fixture.chain.genesisHash)
  onTestFinished(() => mock.stop())
  return mock
}

async function joined(node, hello = undefined) {
  const mock = await startMock()
  const client = await mock.join(node.address, hello)
  await until(() => node.knows(mock))
  const score = () => node.network.stats().peers.find(({ id }) => id === mock.id)?.score
  return { mock, client, score }
}

const refusals = (node) => node.network.stats().refused

describe('the handshake', () => {
  test('turns away another genesis, and both logs say why', async () => {
    const other = testChain({ chainId: 'other' })
    const a = await startNode({ index: 0 })
    const b = await startNode({ chain: other, peers: [a.address] })
    await until(() => refusals(a).length > 0 && refusals(b).length > 0)

    for (const node of [a, b]) {
      expect(node.peerIds()).toEqual([])
      expect(refusals(node)).toMatchObject([{ cause: 'genesis' }])
      const [{ message }] = node.warnings()
      expect(message).toContain(fixture.chain.genesisHash)
      expect(message).toContain(other.chain.genesisHash)
    }
  })

  test('turns away another version, logs it once, and does not reveal the validator', async () => {
    const node = await startNode({ index: 0 })
    const mock = await startMock()

    for (let attempt = 0; attempt < 3; attempt++) {
      const { decision, hello } = await mock.greet(node.address, { wireVersion: 99 })
      expect(decision.outcome).toBe('version')
      expect(decode(helloDetailsCodec, hello.details).validatorProof).toBeNull()
    }
    expect(node.warnings().map(({ message }) => message)).toEqual([
      expect.stringContaining('wire version 99'),
    ])
  })

  test("refuses another peer's validator proof, and bytes that are no hello", async () => {
    const node = await startNode()
    const mock = await startMock()

    const validatorProof = fixture.signAs(1, { type: 'link', peerId: node.id })
    expect((await mock.greet(node.address, { validatorProof })).decision.outcome).toBe('handshake')

    const garbled = await mock.greet(node.address, { bytes: Uint8Array.of(1, 2, 3) })
    await until(garbled.isClosed)
    expect(refusals(node)[0].reason).toContain('malformed')
  })

  test("measures the peer's clock", async () => {
    const node = await startNode()
    await joined(node, { timeMs: () => Date.now() + 3_600_000 })
    expect(Math.abs(node.network.stats().peers[0].clockOffsetMs - 3_600_000)).toBeLessThan(
      LIMITS.setupTimeoutMs,
    )
  })

  test('must come before any message', async () => {
    const node = await startNode()
    const { connection } = await (await startMock()).dial(node.address)
    const lane = await connection.newStream(laneProtocol('control'))
    lane.send(framed(encode(messageCodec, vote(0))))

    await joined(node)
    expect(node.received).toEqual([])
  })
})

describe('offences', () => {
  const service = (frame) => framed(encode(serviceCodec, frame))
  const offences = {
    'a forged vote': (client) => client.send(forged(0)),
    'an undecodable frame': (client) => client.lanes.bulk.send(framed(Uint8Array.of(200))),
    'a forged vote in a bundle': (client) => client.gossip('votes', vote(1), forged(0)),
    'a vote on the wrong topic': (client) => client.gossip('blames', vote(0)),
    'an undecodable bundle': (client, count) => client.gossipBytes('votes', Uint8Array.of(count, 9)),
    'an answer that nobody asked for': (client) =>
      client.lanes.service.send(service({ type: 'denial', id: 7, denial: 'busy' })),
  }

  test.each(Object.entries(offences))('%s costs score, then the connection and a ban', async (_, offend) => {
    const node = await startNode({ index: 0 })
    const { mock, client, score } = await joined(node)

    offend(client, 0)
    await until(() => score() < 0)
    expect(client.isClosed()).toBe(false)

    for (let count = 1; count < 6; count++) offend(client, count)
    await until(client.isClosed)
    expect(refusals(node)).toMatchObject([{ id: mock.id, cause: 'banned', by: 'us' }])
    await expect(mock.join(node.address)).rejects.toThrow('refused: banned')
  })

  test('an honest relay forwards nothing of it and is not punished', async () => {
    const [relay, far] = await startLine({}, {})
    const { client } = await joined(relay)

    client.gossip('votes', vote(0, 1), forged(0))
    client.gossip('votes', vote(0, 2))
    await until(() => far.heard(vote(0, 2)).length > 0)

    expect(far.heard(forged(0))).toEqual([])
    expect(far.network.stats().peers).toMatchObject([{ id: relay.id, score: 0 }])
  })

  test('a reason stays one line of text in the log', async () => {
    const node = await startNode()
    node.network.penalize('someone', `bad\n\u001b[2J${'x'.repeat(5000)}`)
    expect(node.warnings()[0].reason).toMatch(/^bad \[2Jx{1,300}$/)
  })
})

describe('limits', () => {
  const breaches = {
    'a lane frame over the limit': (client) =>
      client.lanes.control.send(prefixOf(LIMITS.broadcastBytesMax + 1)),
    'a service frame over the limit': (client) => client.lanes.service.send(prefixOf(2 ** 30)),
    'an ended service lane': (client) => client.lanes.service.close(),
    'a gossip frame over the limit': (client) => client.gossipStream.send(varint(2 ** 30)),
    'an ended gossip stream': (client) => client.gossipStream.close(),
    'a reset lane': (client) => client.lanes.bulk.abort(new Error('test')),
    'leaving a topic': (client) => client.subscribe(['votes'], false),
  }

  test.each(Object.entries(breaches))(
    '%s ends the connection, and the peer may return',
    async (_, breach) => {
      const node = await startNode()
      const { mock, client } = await joined(node)

      breach(client)
      await until(client.isClosed)
      expect(node.logs.at(-1)).toMatchObject({ message: 'peer disconnected' })
      expect(node.logs.at(-1).reason).not.toBe('it went silent')

      const again = await mock.join(node.address)
      await until(() => node.knows(mock))
      again.gossip('votes', vote(0))
      await until(() => node.heard(vote(0)).length === 1)
    },
  )

  test('a yamux frame that claims a gigabyte is not collected', async () => {
    const node = await startNode()
    const { client } = await joined(node)

    client.encrypted.send(Uint8Array.of(0, 0, 0, 0, 0, 0, 0, 1, 0x40, 0, 0, 0))
    client.encrypted.send(new Uint8Array(16 * 1024 * 1024))
    await until(client.isClosed)
    expect(node.network.stats().bytesIn).toBeLessThan(8 * 1024 * 1024)
  })

  test('a flood ends the connection without a ban', async () => {
    const node = await startNode()
    const { mock, client } = await joined(node)

    node.judge = () => 'ignore'
    const interest = framed(encode(messageCodec, { type: 'interest', durationMs: 1, timeMs: 1 }))

    client.lanes.control.send(Buffer.concat(Array(20 * LIMITS.unitsPerSecond).fill(interest)))
    await until(client.isClosed)

    expect(node.logs.at(-1).reason).toBe('it sent more than the rate limit')
    await mock.join(node.address)
  })

  test('votes draw no acknowledgement each', async () => {
    const [a, b] = await startLine({ index: 0 }, { index: 1 })
    const before = a.network.stats().bytesIn

    for (let count = 1; count <= 50; count++) {
      a.network.send([b.id], vote(0))
      await until(() => b.received.length === count)
    }
    // A window update would take 30 bytes.
    expect(a.network.stats().bytesIn - before).toBeLessThan(50 * 20)
  })

  test('a full node still admits validators, configured peers and private peers', async () => {
    const hidden = await startNode()
    const configured = await startNode()
    await hidden.network.stop()
    const node = await startNode({ peersMax: 1, privatePeers: [hidden.id], peers: [configured.address] })
    const callers = { peers: [node.address] }

    await linked([node, await startNode(callers)], [node, configured])
    const late = await startNode(callers)
    await until(() => refusals(late).length > 0)
    expect(refusals(late)).toMatchObject([{ cause: 'full', by: 'peer' }])

    const validator = await startNode({ index: 2, ...callers })
    await linked(
      [node, validator],
      [node, await startNode({ identitySeed: hidden.identitySeed, ...callers })],
    )
    expect(node.knows(late)).toBe(false)
  })

  test("idle sockets from one address are capped, unless it is a configured peer's", async () => {
    const crowd = async (node) => {
      const sockets = Array.from({ length: LIMITS.pendingPerIpMax + 4 }, () =>
        connect(portOf(node.address), '127.0.0.1').on('error', () => {}),
      )
      onTestFinished(() => sockets.map((socket) => socket.destroy()))
      await Promise.allSettled(sockets.map((socket) => once(socket, 'connect')))
      return () => sockets.filter((socket) => socket.destroyed).length
    }

    const [plain, trusting] = await startLine({}, {})
    const closedByPlain = await crowd(plain)
    await until(() => closedByPlain() >= 4)
    expect(closedByPlain()).toBe(4)

    await crowd(trusting)
    await joined(trusting)
  })
})
