import { FEATURES, supports } from '@flexbft/core'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { topicName } from '../src/wire/formats.js'
import { startMockPeer } from './support/mock-peer.js'
import { fixture, linked, startLine, startNode, txs, until, vote } from './support/nodes.js'

/** Everything that `from` sent `to` before this has been handled. */
const flushed = (from, to) => from.network.request(to.id, { type: 'repair' })

describe('direct streams', () => {
  test('peers learn which validator each speaks for, and count their bytes', async () => {
    const [a, b, observer] = await startLine({ index: 0 }, { index: 1 }, {})

    expect(a.connects).toEqual([
      { id: b.id, key: fixture.keys[1].publicKey, validator: 1, features: FEATURES },
    ])
    expect(b.network.peers()).toContainEqual({ id: observer.id, validator: undefined, features: FEATURES })
    const [peer] = observer.network.stats().peers
    expect(peer).toMatchObject({
      id: b.id,
      address: b.address,
      validator: 1,
      direction: 'outbound',
      score: 0,
    })

    b.network.send([a.id], txs(10, 10_000))
    await until(() => a.received.length === 1)
    expect(a.network.stats().bytesIn).toBeGreaterThan(100_000)
    expect(a.network.stats().bytesIn).toBeLessThan(110_000)
    expect(b.network.stats().bytesOut).toBeGreaterThan(100_000)
  })

  test('a peer that knows only the first handshake is welcome, and has no features', async () => {
    const node = await startNode({ index: 0 })
    const mock = await startMockPeer(fixture.chain.genesisHash)
    onTestFinished(() => mock.stop())
    await mock.join(node.address)
    await until(() => node.connects.length === 1)

    expect(FEATURES.filter((feature) => supports(node.connects[0], feature))).toEqual([])
  })

  test('a broadcast goes directly on every call, to every validator but the exception', async () => {
    const [a, b, c] = await startLine({ index: 0 }, { index: 1 }, { index: 2 })

    for (let call = 0; call < 3; call++) b.network.broadcast(vote(1), c.id)
    await Promise.all([flushed(b, a), flushed(b, c)])

    expect(a.heard(vote(1))).toHaveLength(3)
    expect(c.heard(vote(1)).length).toBeLessThanOrEqual(1)
  })

  test('an accepted or relayed proposal is not handled again, whatever its certificate, but an ignored one is', async () => {
    const [a, b] = await startLine({ index: 0 }, { index: 1 })
    const proposal = (height, signer) => ({
      type: 'proposal',
      proposal: {
        header: { ...fixture.chain.genesisHeader, height },
        signature: '0'.repeat(128),
        parentVotes: [{ signer, signature: '0'.repeat(128) }],
        statuses: [],
      },
    })
    const handled = []
    b.network.setHandler({
      ...b.handler,
      onMessage: (message) => (handled.push(message.proposal.header.height) === 1 ? 'ignore' : 'accept'),
    })

    b.network.broadcast(proposal(3, 9), a.id)
    for (const [signer, height] of [1, 1, 1, 2, 2, 1, 3].entries())
      a.network.send([b.id], proposal(height, signer))
    await flushed(a, b)
    expect(handled).toEqual([1, 1, 2])
  })

  test('a vote overtakes megabytes sent before it, which arrive whole, in order and in their own memory', async () => {
    const [a, b] = await startLine({ index: 0 }, { index: 1 })
    await flushed(a, b)
    const batches = [txs(16, 60_000), txs(1, 10), txs(16, 60_000)]

    for (const batch of batches) a.network.send([b.id], batch)
    a.network.broadcast(vote(0))
    await until(() => b.received.length === 4)

    const [first, ...rest] = b.received.map(({ message }) => message)
    expect(first).toEqual(vote(0))
    const flat = ({ txs }) => Buffer.concat(txs.map(({ payload }) => payload))
    expect(rest.map((batch, at) => flat(batch).equals(flat(batches[at])))).toEqual([true, true, true])
    expect(rest[1].txs[0].payload.buffer.byteLength).toBeLessThan(40)
  })

  test('transactions that do not fit in one frame are split', async () => {
    const [a, b] = await startLine({}, {})
    a.network.send([b.id], txs(64, 60_000))

    await until(() => b.received.flatMap(({ message }) => message.txs).length === 64)
    expect(b.network.stats().peers[0].score).toBe(0)
  })

  test('a new handler is told of the present peers, and without one nothing is served', async () => {
    const [a, b] = await startLine({ index: 0 }, { index: 1 })

    b.network.setHandler(undefined)
    a.network.send([b.id], vote(0))
    await expect(flushed(a, b)).rejects.toThrow('not serving requests')
    expect(b.received).toEqual([])

    b.network.setHandler(b.handler)
    expect(b.connects).toEqual([
      { id: a.id, key: fixture.keys[0].publicKey, validator: 0, features: FEATURES },
      { id: a.id, key: fixture.keys[0].publicKey, validator: 0, features: FEATURES },
    ])
    await flushed(a, b)
  })

  test("a handler's own failure is logged and not held against the sender", async () => {
    const [a, b] = await startLine({ index: 0 }, { index: 1 })
    b.judge = () => {
      throw new Error('a bug')
    }

    a.network.send([b.id], vote(0))
    await flushed(a, b)
    expect(b.warnings()).toMatchObject([{ level: 'error', message: 'failed to handle a vote' }])
    expect(b.network.stats().peers[0].score).toBe(0)
  })
})

describe('gossip', () => {
  test('reaches both ends of a line of validators and observers', async () => {
    const nodes = await startLine({ index: 0 }, { index: 1 }, {}, { index: 2 }, {})

    nodes[0].network.broadcast(vote(0))
    nodes[3].network.broadcast(vote(2))

    await until(() => nodes.slice(1).every((node) => node.heard(vote(0)).length > 0))
    await until(() => [0, 1, 2, 4].every((at) => nodes[at].heard(vote(2)).length > 0))
    expect(nodes.flatMap((node) => node.warnings())).toEqual([])
  })

  test('a relay passes on what it accepted from a bundle, and not what it ignored', async () => {
    const [a, relay, c] = await startLine({}, {}, {})
    relay.judge = ({ vote }) => (vote.block.height === 2 ? 'ignore' : 'accept')

    for (const height of [1, 2, 3]) a.network.broadcast(vote(0, height))
    await until(() => c.heard(vote(0, 1)).length > 0 && c.heard(vote(0, 3)).length > 0)

    expect(relay.heard(vote(0, 2))).toHaveLength(1)
    expect(c.heard(vote(0, 2))).toEqual([])
  })

  test('a validator forwards a vote to its observer, and not to a validator that the voter reaches', async () => {
    const [voter, relay, observer] = await startLine({ index: 0 }, { index: 1 }, {})
    const other = await startNode({ index: 2, peers: [voter.address, relay.address] })
    await linked([other, voter], [other, relay])
    let height = 0
    const sendRpc = vi.spyOn(relay.network.router.pubsub, 'sendRpc')

    // The first votes may go before the meshes have formed and the voter has told of its links.
    await vi.waitUntil(
      async () => {
        const message = vote(0, ++height)
        sendRpc.mockClear()
        voter.network.broadcast(message)
        await until(() => observer.heard(message).length > 0)
        const to = sendRpc.mock.calls.filter(([, rpc]) => rpc.messages.length > 0).map(([id]) => id)
        const isMeshed = relay.network.router.pubsub
          .getMeshPeers(topicName(fixture.chain.genesisHash, 'votes'))
          .includes(other.id)
        return isMeshed && to.includes(observer.id) && !to.includes(other.id)
      },
      { timeout: 30_000, interval: 100 },
    )
  })

  test('twins of one validator are all sent to, up to a limit', async () => {
    const a = await startNode({ index: 0 })
    const twins = []
    for (let count = 0; count < 3; count++) twins.push(await startNode({ index: 1, peers: [a.address] }))
    await linked(...twins.map((twin) => [a, twin]))

    a.network.broadcast(vote(0))
    await until(() => twins.every((twin) => twin.heard(vote(0)).length > 0))

    await startNode({ index: 1, peers: [a.address] })
    await until(() => a.network.stats().refused.length > 0)
    expect(a.network.stats().refused[0].reason).toBe('3 peers already speak for validator 1')
  })
})

describe('requests', () => {
  const blocksRequest = { type: 'blocks', tip: { height: 1, hash: 'ab'.repeat(32) }, fromHeight: 1, count: 1 }

  test('answers are matched to their requests, in whatever order they come', async () => {
    const [a, b] = await startLine({}, {})
    const waiting = []
    b.answer = ({ fromHeight }, from) =>
      new Promise((resolve) =>
        waiting.push({ from, go: () => resolve({ type: 'blocks', blocks: [], baseHeight: fromHeight }) }),
      )

    const asked = [1, 2, 3].map((fromHeight) => a.network.request(b.id, { ...blocksRequest, fromHeight }))
    await until(() => waiting.length === 3)
    for (const { go } of waiting.reverse()) go()

    expect((await Promise.all(asked)).map(({ baseHeight }) => baseHeight)).toEqual([1, 2, 3])
    expect(waiting[0].from).toBe(a.id)
  })

  test('past the limits on concurrency and rate comes a refusal, which is no offence', async () => {
    const [a, b] = await startLine({}, {})
    const release = []
    b.answer = () => new Promise((resolve) => release.push(() => resolve({ type: 'repair', messages: [] })))

    const held = Array.from({ length: 8 }, () => flushed(a, b))
    await expect(flushed(a, b)).rejects.toThrow('the peer is busy')
    for (const go of release) go()
    await Promise.all(held)

    b.answer = () => ({ type: 'repair', messages: [] })
    const askUntilRefused = async () => {
      for (let round = 0; round < 2000; round++)
        await Promise.all([1, 2, 3, 4, 5, 6].map(() => flushed(a, b)))
    }
    await expect(askUntilRefused()).rejects.toThrow('the peer is busy')
    expect(b.network.stats().peers).toMatchObject([{ id: a.id, score: 0 }])
  })

  test('a request fails with its cause', async () => {
    const [a, b] = await startLine({}, {})
    await expect(a.network.request('nobody', { type: 'repair' })).rejects.toThrow('not connected')

    b.answer = () => Promise.reject(new Error('disk'))
    await expect(flushed(a, b)).rejects.toThrow('could not answer')

    b.answer = () => ({ type: 'repair', messages: [] })
    await expect(a.network.request(b.id, blocksRequest)).rejects.toThrow('answered with repair')
    expect(a.network.stats().peers[0].score).toBeLessThan(0)

    b.answer = () => new Promise(() => void b.network.stop())
    await expect(flushed(a, b)).rejects.toThrow('disconnected')
  })
})
