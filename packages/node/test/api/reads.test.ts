import { replies } from '@flexbft/replies'
import { StorageError } from '@flexbft/storage'
import { describe, expect, test } from 'vitest'
import { serve, until } from './support/served.js'

const PRUNING = {
  genesis: { params: { txWindow: '10s' } },
  store: { stateRetentionBlocks: 4, blockRetention: 8, settleBlocks: 1 },
}

describe('state and queries', () => {
  test.each([
    ['a/b//c/', 'a/b//c/'],
    ['a/b', 'a%2Fb'],
    ['città di ?#&+', encodeURIComponent('città di ?#&+')],
    ['100%', '100%'],
    ['%41', '%2541'],
    ['a+b;c', 'a+b;c'],
    ['é'.repeat(512), '%C3%A9'.repeat(512)],
    ['..', '2e2e?encoding=hex'],
  ])('key %# is found under its spelling in a URL', async (key, spelled) => {
    const { get, engine } = await serve()
    engine.submit(`${key}=found`)
    engine.commit()

    expect(await get(`/v1/query/${spelled}`)).toEqual({ height: 1, value: 'found' })
    const { key: echoed, value } = replies.stateReply.parse(await get(`/v1/state/${spelled}`))
    expect([echoed, value].map((text) => Buffer.from(text, 'base64').toString())).toEqual([key, 'found'])
  })

  test('a key may be any bytes, and a query must be UTF-8', async () => {
    const { get, request, engine } = await serve()
    engine.submit(Buffer.from('\xff\x00\x80=\xfe', 'latin1'))
    engine.commit()

    expect(await get('/v1/state/%ff%00%80')).toMatchObject({ key: '/wCA', value: '/g==' })
    expect(await get('/v1/state/absent')).toMatchObject({ value: null, proof: { version: 1 } })
    expect(await get('/v1/state/')).toMatchObject({ key: '', value: null })
    expect((await request('/v1/query/%ff')).status).toBe(400)
    expect((await request('/v1/state/f?encoding=hex')).status).toBe(400)
  })

  test("each rule reads its own state, and an app's failure is a 422", async () => {
    const { get, request, engine } = await serve()
    engine.submit('a=old')
    engine.commit()
    engine.submit('a=new')
    engine.commit({ voters: [0, 1, 2] })

    expect(await get('/v1/query/a')).toEqual({ height: 3, value: 'new' })
    expect(await get('/v1/query/a?rule=quorum:90%')).toEqual({ height: 1, value: 'old' })
    expect(await get('/v1/query/a?rule=final:4')).toEqual({ height: 0, value: null })
    expect(await request('/v1/query/broken')).toMatchObject({
      status: 422,
      body: { error: { message: expect.stringContaining('no such query') } },
    })
  })

  test('a read waits until the evidence for its rule is fresh', async () => {
    const { get, engine } = await serve()
    const block = engine.commit()
    let refreshed: () => void
    engine.ready = new Promise((resolve) => {
      refreshed = resolve
    })

    const reading = get('/v1/commit?rule=sync:100ms')
    await until(() => engine.watched.get('sync:100ms') === 1)
    engine.attest(block, 200)
    refreshed()
    expect((await reading).hash).toBe(block.hash)
  })

  test('what is pruned, and a rule that lags past retention, give 410', async () => {
    const { request, listen, engine } = await serve(PRUNING)
    engine.finalize(engine.commit({ timeMs: Date.now() - 60_000 }))
    engine.commit({ timeMs: Date.now() - 50_000 })
    await engine.grow(40)
    expect(engine.blocks.baseHeight).toBeGreaterThan(2)

    const lagging = ['/v1/query/a', '/v1/state/a', '/v1/commit', '/v1/events'].map(
      (path) => `${path}?rule=final:4`,
    )
    for (const path of [...lagging, '/v1/blocks/1', '/v1/commit?height=1', '/v1/events?from=1']) {
      expect(await request(path), path).toMatchObject({ status: 410, body: { error: { code: 'pruned' } } })
    }
    expect((await listen(`from=${engine.blocks.baseHeight}`)).status).toBe(200)
  })

  test('a failure of the store is a 500 that is logged, and not a refusal', async () => {
    const { request, logged, engine } = await serve()
    engine.query = () => {
      throw new StorageError('corrupt', '/secret/path is damaged')
    }
    const { status, body } = await request('/v1/query/a')

    expect([status, body.error.code]).toEqual([500, 'internal'])
    expect(body.error.message).not.toContain('secret')
    expect(logged[0].err.message).toContain('secret')
  })
})

describe('blocks and commits', () => {
  test('a block is found by height or hash, and the list shows every fork with its voters', async () => {
    const { get, request, engine } = await serve()
    const trunk = engine.certify()
    const id = engine.submit('a=1')
    const lost = engine.commit({ voters: [0, 1, 2] })
    const won = engine.certify({ parent: trunk, view: 2 })

    expect(await get('/v1/blocks/2')).toMatchObject({
      hash: won.hash,
      parentHash: trunk.hash,
      view: 2,
      txs: [],
    })
    expect(replies.blockReply.parse(await get(`/v1/blocks/${lost.hash}`))).toMatchObject({
      canonical: false,
      time: lost.header.timeMs,
      txs: [
        { id, payload: 'YT0x', result: { bytes: 1 }, events: [{ type: 'set', attributes: { key: 'a' } }] },
      ],
    })
    expect(await get('/v1/blocks/0')).toMatchObject({ leader: null, txs: [] })
    expect((await request('/v1/blocks/3')).status).toBe(404)
    expect((await get('/v1/blocks/-1')).error.message).toBe(
      'height: expected a height, or a hash of 64 hex digits',
    )

    const { blocks } = replies.blocksReply.parse(await get('/v1/blocks?limit=3'))
    expect(blocks.map(({ height, canonical, power }) => [height, canonical, power])).toEqual([
      [3, false, 3],
      [2, false, 3],
      [2, true, 4],
      [1, true, 4],
    ])
  })

  test('heights under several rules come in one reply', async () => {
    const { get, request, engine } = await serve()
    engine.finalize(engine.commit())
    engine.attest(engine.blocks.head, 400)
    engine.commit({ voters: [1, 2, 3] })

    const { rules } = await get('/v1/heights?rule=quorum:qr&rule=quorum:n&rule=sync:0.2s&rule=final:4')
    expect(rules.map(({ rule, height, safeTo }) => [rule, height, safeTo])).toEqual([
      ['quorum:3', 3, 1],
      ['quorum:4', 1, 2],
      ['sync:200ms', 2, 2],
      ['final:4', 1, 3],
    ])
    expect((await request('/v1/commit?rule=quorum:4&height=2')).body.error.code).toBe('not-committed')
  })
})

test('status, validators, views, network and genesis tell what the node knows', async () => {
  const peers = [{ id: 'p', validator: 2, clockOffsetMs: -40, address: '/ip4/10.0.0.1' }, { id: 'q' }]
  const refused = [{ id: 'r', reason: 'another genesis', timeMs: 5 }]
  const { get, engine } = await serve({
    source: { network: () => ({ peerId: 'self', addresses: [], peers, refused }) },
  })
  engine.commit()
  engine.commit({ voters: [0, 1, 2] })
  engine.overrides = { viewChanges: [{ view: 6, timeMs: 9, cause: 'censorship' }] }

  expect(replies.statusReply.parse(await get('/v1/status'))).toMatchObject({
    chainId: 'test',
    genesisHash: engine.chain.genesisHash,
    view: 1,
    leader: 1,
    height: 4,
    committedHeight: 3,
    peers: 2,
    syncing: false,
  })
  const { blocks, validators } = replies.validatorsReply.parse(await get('/v1/validators'))
  expect([blocks, ...validators.map(({ votes, connected }) => `${votes} ${connected}`)]).toEqual([
    3,
    '3 true',
    '3 false',
    '3 true',
    '2 false',
  ])
  expect(await get('/v1/views')).toEqual({ changes: [{ view: 6, leader: 2, time: 9, cause: 'censorship' }] })
  expect(await get('/v1/network')).toEqual({
    peerId: 'self',
    addresses: [],
    peers: [
      { id: 'p', key: null, features: [], validator: 2, direction: null, clockOffsetMs: -40 },
      { id: 'q', key: null, features: [], validator: null, direction: null, clockOffsetMs: null },
    ],
    refused: [{ id: 'r', reason: 'another genesis', time: 5 }],
  })
  expect(await get('/v1/genesis')).toEqual(engine.chain.genesis)
})

test('with a rule, a block is served only if that rule commits it', async () => {
  const { get, request, engine } = await serve()
  const trunk = engine.certify()
  const final = engine.commit()
  engine.finalize(final)
  const other = engine.commit({ parent: trunk, view: 2 })

  expect((await get('/v1/blocks/3')).height).toBe(3)
  expect((await get('/v1/blocks/2?rule=quorum:3')).hash).toBe(other.hash)
  expect((await get('/v1/blocks/2?rule=final:4')).hash).toBe(final.hash)
  expect((await get(`/v1/blocks/${trunk.hash}?rule=final:4`)).height).toBe(1)
  for (const name of ['3?rule=quorum:3', `${final.hash}?rule=quorum:3`]) {
    expect(await request(`/v1/blocks/${name}`)).toMatchObject({
      status: 404,
      body: { error: { code: 'not-committed' } },
    })
  }
})
