import { describe, expect, test } from 'vitest'
import { Client, fetchGenesis } from '../src/public.js'
import { clientOf, failureOf, fakeNode, liar, serve, take, until } from './support/liar.js'

const THREE = [0, 1, 2]
const textOf = (bytes) => bytes && Buffer.from(bytes).toString()

/** Commits the next transaction that arrives. */
async function commitNext(engine, options) {
  await until(() => engine.pool.size > 0)
  return engine.commit(options)
}

describe('with an honest node', () => {
  test('it sends, and reads values, absences and queries', async () => {
    const node = await serve()
    const client = clientOf(node, { rule: 'quorum:n' })
    expect([client.rule, client.newest, client.ageMs]).toEqual(['quorum:4', undefined, undefined])

    const [receipt, block] = await Promise.all([client.send('../città=rome'), commitNext(node.engine)])
    expect(receipt).toMatchObject({
      verified: true,
      height: 1,
      result: { bytes: 4, previous: null },
      events: [{ type: 'set', attributes: { key: '../città' } }],
      commit: { rule: 'quorum:4', hash: block.hash },
    })
    expect(await client.transaction(receipt.id)).toEqual(receipt)
    expect(textOf((await client.get('../città')).value)).toBe('rome')
    expect(await client.get(Uint8Array.of(0xff))).toMatchObject({ verified: true, value: undefined })
    expect(await client.query('../città')).toEqual({
      verified: false,
      node: node.url,
      claim: { height: 1, value: 'rome' },
    })
  })

  test('submit and wait are the two halves of send, and a key makes a retry the same transaction', async () => {
    const node = await serve()
    const client = clientOf(node)
    const id = await client.submit('a=1', { idempotencyKey: 'order-7' })
    expect(await client.transaction(id)).toMatchObject({ verified: false, claim: { status: 'pending' } })

    const waiting = client.wait(id)
    node.engine.commit()
    expect((await waiting).id).toBe(id)
    expect((await client.send('a=1', { idempotencyKey: 'order-7' })).id).toBe(id)
    expect(node.engine.pool.size).toBe(0)
  })

  test("a refusal carries the app's reason, and a timeout the transaction's id", async () => {
    const node = await serve()
    const client = clientOf(node)
    expect(await failureOf(client.send('nonsense'))).toMatchObject({
      code: 'refused',
      failures: [{ node: node.url, message: 'expected key=value' }],
    })

    await Promise.all([client.send('a=1'), commitNext(node.engine)])
    const [refusal] = await Promise.all([failureOf(client.send('a=taken')), commitNext(node.engine)])
    expect([refusal.code, refusal.message]).toEqual(['refused', expect.stringContaining('that key is taken')])

    const idempotencyKey = 'slow'
    const txId = await client.submit('b=2', { idempotencyKey })
    expect(await failureOf(client.send('b=2', { idempotencyKey, timeoutMs: 50 }))).toMatchObject({
      code: 'timeout',
      txId,
    })
    expect((await failureOf(client.send(new Uint8Array(70_000)))).code).toBe('too-large')
  })

  test('a signal ends a call with its own reason', async () => {
    const node = await serve()
    const controller = new AbortController()
    const sending = failureOf(clientOf(node).send('a=1', { signal: controller.signal }))
    await until(() => node.engine.pool.size === 1)
    controller.abort('enough')
    expect(await sending).toBe('enough')
  })

  test('it reports the strongest rule that a transaction has met so far', async () => {
    const node = await serve()
    const { engine } = node
    const client = clientOf(node, { rule: 'final:4' })
    const id = await client.submit('a=1')
    const met = async () => {
      const strength = await client.strongestRule(id, { deltasMs: [100, 1000, 10_000] })
      return strength && `${strength.strongest.rule} of ${strength.met.map(({ rule }) => rule).join(' ')}`
    }
    expect(await met()).toBeUndefined()

    const block = engine.commit({ voters: THREE })
    expect(await met()).toBe('quorum:3 of quorum:3')
    engine.attest(block, 2500)
    engine.finalize(block, THREE)
    expect(await met()).toBe('sync:1s of quorum:3 final:3 sync:1s')
    engine.commit()
    expect(await met()).toBe('quorum:4 of quorum:4 final:3 sync:1s')
    engine.finalize(block)
    expect(await met()).toBe('final:4 of quorum:4 final:4 sync:1s')
  })

  test('a chain without state proofs says so', async () => {
    const node = await serve({ genesis: { params: { stateCommitment: 'running-hash' } } })
    expect((await failureOf(clientOf(node).get('a'))).code).toBe('unprovable')
  })

  test("it fetches a genesis by its hash, and notices another chain's node", async () => {
    const [node, other] = await Promise.all([serve(), serve({ genesis: { chainId: 'other' } })])
    const { genesis, genesisHash } = node.engine.chain
    expect(await fetchGenesis([other.url, node.url], { genesisHash })).toEqual(genesis)

    const client = new Client({
      genesis: `\uFEFF${JSON.stringify(genesis)}`,
      nodes: [other.url, `${node.url}/`],
    })
    expect((await client.info.status()).node).toBe(node.url)
  })

  test('wrong options are refused at once, by name', async () => {
    const { url, engine } = await serve()
    const make = (options) => () => new Client({ genesis: engine.chain.genesis, nodes: url, ...options })
    expect(make({ nodes: [] })).toThrow(/at least one node/)
    expect(make({ nodes: 'localhost:7700' })).toThrow(/not the URL of a node/)
    expect(make({ rule: 'quorum:2' })).toThrow(/use quorum:3 to quorum:4/)
    expect(make({ genesis: {} })).toThrow(/invalid genesis/)
    await expect(make({})().send({ to: 'ada' })).rejects.toThrow(/string or a Uint8Array/)
  })
})

describe('with a bad node', () => {
  test('a true answer to another question is refused', async () => {
    const node = await serve()
    const [mine, other] = ['a=1', 'b=2'].map((payload) => node.engine.submit(payload))
    node.engine.commit()
    node.engine.commit()
    const answers = {
      txs: await node.get(`/v1/txs/${other}`),
      state: await node.get('/v1/state/b'),
      commit: await node.get('/v1/commit?height=2'),
    }
    const client = clientOf(
      await liar(node, (reply, path) => Object.assign(reply, answers[path.split(/\W/)[2]])),
    )

    for (const call of [() => client.wait(mine), () => client.get('a'), () => client.commitAt(1)]) {
      expect(await failureOf(call())).toMatchObject({
        code: 'invalid',
        message: expect.stringContaining('another'),
      })
    }
    expect(client.newest).toBeUndefined()
  })

  test.each([
    ['result', (reply) => Object.assign(reply, { result: 'paid' })],
    ['events', (reply) => Object.assign(reply, { events: [] })],
    ['height', (reply) => Object.assign(reply, { height: 2 })],
    ['votes', (reply) => reply.proof.commit.basis.votes.pop()],
  ])('an altered %s fails alone, and fails over beside an honest node', async (_, alter) => {
    const node = await serve()
    const id = node.engine.submit('a=1')
    node.engine.commit()
    const lying = await liar(node, alter)
    expect((await failureOf(clientOf(lying, { rule: 'quorum:4' }).wait(id))).code).toBe('invalid')

    const client = clientOf([lying, node], { rule: 'quorum:4' })
    expect(await client.wait(id)).toMatchObject({ height: 1, result: { bytes: 1 } })
    await client.wait(id)
    expect(lying.asked).toHaveLength(2)
  })

  test.each([
    ['never answers', () => {}, 'unreachable'],
    ['stops in the middle', (_, response) => response.write('{'), 'unreachable'],
    ['hangs up', (_, response) => response.destroy(), 'unreachable'],
    ['sends too much', (_, response) => response.write(' '.repeat(200_000)), 'invalid'],
    ['sends a page', (_, response) => response.end('<html>'), 'invalid'],
    ['fails', (_, response) => response.writeHead(502).end('Bad Gateway'), 'unavailable'],
    ['redirects', (_, response) => response.writeHead(302, { location: '/elsewhere' }).end(), 'unreachable'],
  ])('one that %s is passed over', async (_, handle, code) => {
    const [bad, node] = await Promise.all([fakeNode(handle), serve()])
    node.engine.commit()
    const options = { genesis: node.engine.chain.genesis, requestTimeoutMs: 1500, replyBytesMax: 100_000 }

    const [failure, commit] = await Promise.all([
      failureOf(new Client({ ...options, nodes: bad.url }).latest()),
      new Client({ ...options, nodes: [bad.url, node.url] }).commitAt(1),
    ])
    expect([failure.code, commit.height]).toEqual([code, 1])
    expect(bad.asked).not.toContain('/elsewhere')
  })

  test('a false refusal does not stop a transaction, and its words are made harmless', async () => {
    const error = { code: 'refused', message: `\u001b[2J${'no '.repeat(9000)}` }
    const censor = await fakeNode((_, response) => response.writeHead(422).end(JSON.stringify({ error })))
    const node = await serve()
    const [receipt] = await Promise.all([clientOf([censor, node]).send('a=1'), commitNext(node.engine)])
    expect(receipt.height).toBe(1)

    const { message } = await failureOf(clientOf({ ...censor, engine: node.engine }).send('a=1'))
    expect([message.includes('\u001b'), message.length < 1100]).toEqual([false, true])
  })

  test('one that keeps a transaction to itself does not stop it', async () => {
    const [hoarder, node] = await Promise.all([serve(), serve()])
    const [receipt] = await Promise.all([clientOf([hoarder, node]).send('a=1'), commitNext(node.engine)])
    expect([...hoarder.engine.pool.keys()]).toEqual([receipt.id])
  })

  test('it never moves backwards for a stale node, and shows how old its commit is', async () => {
    const node = await serve()
    const { engine } = node
    engine.submit('a=old')
    engine.commit({ timeMs: Date.now() - 120_000 })
    const frozen = {
      commit: await node.get('/v1/commit'),
      state: await node.get('/v1/state/a'),
      query: await node.get('/v1/query/a'),
    }
    engine.submit('a=new')
    engine.commit({ timeMs: Date.now() - 60_000 })
    let isFrozen = false
    const flaky = await liar(
      node,
      (reply, path) => isFrozen && Object.assign(reply, frozen[path.split(/\W/)[2]]),
    )

    const client = clientOf(flaky)
    expect((await client.latest()).height).toBe(3)
    isFrozen = true
    expect((await client.latest()).height).toBe(3)
    expect(client.ageMs).toBeGreaterThanOrEqual(60_000)
    expect(client.ageMs).toBeLessThan(120_000)
    for (const read of ['get', 'query']) {
      const failure = await failureOf(client[read]('a', { timeoutMs: 1000 }))
      expect([failure.code, failure.failures[0].code]).toEqual(['timeout', 'stale'])
    }

    // A new client has nothing to compare with, but an old commit makes it ask the others.
    expect(textOf((await clientOf([flaky, node]).get('a')).value)).toBe('new')
  })

  test('evidence is checked', async () => {
    const node = await serve()
    const trunk = node.engine.certify()
    const left = node.engine.certify({ timeMs: trunk.header.timeMs + 60_000 })
    node.engine.accuse(left, node.engine.commit({ parent: trunk }))
    expect((await clientOf(node).evidence()).map(({ accused }) => accused)).toEqual([1, 1, 1])

    const slanderer = await liar(node, ({ evidence }) => Object.assign(evidence[0], { accused: 2 }))
    expect((await failureOf(clientOf(slanderer).evidence())).message).toContain('against validator 1, not 2')
  })
})

describe('subscribe', () => {
  test('gives every block once and in order, through an outage and a change of node', async () => {
    const first = await serve()
    const { engine } = first
    const second = await serve({ engine })
    engine.commit()
    const blocks = clientOf([first, second]).subscribe({ from: 0 })
    const seen = await take(blocks, 2)

    await first.stop()
    engine.commit()
    seen.push(...(await take(blocks, 2)))

    second.slot.clear('replaying')
    engine.commit()
    const rest = take(blocks, 2)
    second.slot.set(engine)
    seen.push(...(await rest))

    expect(seen.map(({ hash }) => hash)).toEqual(
      [0, 1, 2, 3, 4, 5].map((at) => engine.blocks.canonical(at).hash),
    )
    await blocks.return()
  })

  test('begins after the newest commit, and hangs up when it is left or aborted', async () => {
    const node = await serve({ limits: { subscribersMax: 1 } })
    const client = clientOf(node)
    node.engine.commit()
    const controller = new AbortController()
    const blocks = client.subscribe({ signal: controller.signal })
    const next = blocks.next()
    await until(() => client.newest)
    node.engine.certify()
    expect((await next).value.height).toBe(2)

    const aborted = failureOf(blocks.next())
    controller.abort('enough')
    expect(await aborted).toBe('enough')

    for await (const block of client.subscribe({ from: 1 })) if (block.height === 2) break
    await until(async () => (await node.listen('')).status === 200)
  })

  test('catching up from far behind the newest commit takes no request for each block', async () => {
    const node = await serve()
    await node.engine.grow(60)
    const relay = await liar(node, () => {})
    const client = clientOf(relay)
    await client.latest()
    await node.engine.grow(10)

    const blocks = client.subscribe({ from: 1 })
    expect((await take(blocks, 69)).at(-1).height).toBe(69)
    expect(relay.asked).toHaveLength(3)
    await blocks.return()
  })

  test('app events and transactions are proved, and none can be hidden', async () => {
    const node = await serve()
    const ids = ['a=1', 'b=2', 'a='].map((payload) => node.engine.submit(payload))
    node.engine.commit()
    const options = { from: 1, txs: true, events: { type: 'set', attributes: { key: 'a' } } }

    for await (const { txs, events } of clientOf(node).subscribe(options)) {
      expect(txs.map(({ id }) => id)).toEqual(ids)
      expect(events).toEqual([{ txId: ids[0], type: 'set', attributes: { key: 'a' } }])
      break
    }

    const lies = [
      (event) => event.outcomes.splice(0, 1, ''),
      (event) => [event.outcomes.shift(), event.txIds.shift()],
      (event) => Object.assign(event, { outcomes: undefined }),
      (event) => Object.assign(event, { proof: undefined }),
      (event) => event.proof.basis.votes.splice(2),
    ]
    for (const lie of lies) {
      const blocks = clientOf(await liar(node, lie)).subscribe(options)
      expect((await failureOf(blocks.next())).code).toBe('invalid')
    }
  })

  test('a node that skips a block, or goes quiet, loses its turn', async () => {
    const node = await serve()
    await node.engine.grow(4)
    const skipper = await liar(node, ({ height }) => height !== 2)
    const mute = await liar(node, () => false)
    const blocks = clientOf([skipper, mute, node], { staleAfterMs: 1000 }).subscribe({ from: 1 })

    expect((await take(blocks, 3)).map(({ height }) => height)).toEqual([1, 2, 3])
    expect(mute.asked).toEqual([expect.stringMatching(/from=[12]/)])
    await blocks.return()
  })

  test('an endless event is cut off', async () => {
    const { engine } = await serve()
    const flood = await fakeNode((_, response) => response.write(`data: ${'x'.repeat(200_000)}`))
    const blocks = clientOf({ ...flood, engine }, { replyBytesMax: 100_000 }).subscribe({ from: 1 })
    expect((await failureOf(blocks.next())).message).toContain('over 100000 bytes')
  })
})
