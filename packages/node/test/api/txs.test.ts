import { replies } from '@flexbft/replies'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { fromBase64 } from '../../src/api/http/base64.js'
import { serve, until } from './support/served.js'

const base64 = (text) => Buffer.from(text).toString('base64')
const batchOf = (...payloads) => JSON.stringify({ txs: payloads.map(base64) })
const pending = (engine) => [...engine.pool.values()].map(({ tx }) => tx.payload.toString())

describe('POST /v1/txs', () => {
  test.each([
    undefined,
    'application/x-www-form-urlencoded',
    'application/json',
    'text/plain; charset=utf-16',
    'multipart/form-data',
    'not a media type',
  ])('takes the body as bytes under the content type %s', async (type) => {
    const { post, engine } = await serve()
    const payload = Buffer.from('{k\xff+%20=\x00\r\n', 'latin1')
    const { status, body } = await post('/v1/txs', payload, type && { 'content-type': type })

    expect(status).toBe(202)
    expect(engine.pool.get(body.id).tx.payload).toEqual(payload)
  })

  test('hands an empty body to the app, and passes on its reason', async () => {
    const { post } = await serve()
    const { status, body } = await post('/v1/txs')
    expect([status, body]).toEqual([422, { error: { code: 'refused', message: 'expected key=value' } }])
  })

  test('answers when the rule is met and not before', async () => {
    const { post, engine } = await serve()
    let strictAnswered = false
    const strict = post('/v1/txs?rule=quorum:4', 'a=1').finally(() => {
      strictAnswered = true
    })
    const lax = post('/v1/txs?rule=quorum:3', 'b=22')
    await until(() => engine.pool.size === 2)

    const block = engine.commit({ voters: [0, 1, 2] })
    const included = { id: expect.any(String), height: 1, blockHash: block.hash }
    expect((await lax).body).toEqual({ ...included, result: { bytes: 2, previous: null } })
    expect(strictAnswered).toBe(false)

    engine.vote(block, [3])
    engine.vote(engine.blocks.head, [3])
    expect(await strict).toMatchObject({ status: 200, body: { ...included, result: { bytes: 1 } } })
  })

  test('a retry with the same key is the same transaction, and answers at once when it is committed', async () => {
    const { post, engine } = await serve()
    const headers = { 'Idempotency-Key': 'order 7' }
    const { id } = (await post('/v1/txs', 'a=1', headers)).body
    engine.commit()

    expect((await post('/v1/txs?rule=quorum:4', 'a=1', headers)).body).toMatchObject({ id, height: 1 })
    expect((await post('/v1/txs', 'a=1')).body.id).not.toBe(id)
    expect(engine.pool.size).toBe(1)
  })

  test('a timeout is a 504 with the id', async () => {
    const { post, engine } = await serve()
    const { status, body } = await post('/v1/txs?rule=sync:200ms&timeout=20ms', 'a=1')
    expect([status, body.error.code]).toEqual([504, 'timeout'])
    expect(engine.pool.has(body.id)).toBe(true)
  })

  test("a refusal at execution is a 422 with the app's reason, and so is an expiry", async () => {
    const { post, get, engine } = await serve()
    engine.submit('a=1')
    engine.commit()
    const refused = post('/v1/txs?rule=quorum:3', 'a=taken')
    await until(() => engine.pool.size === 1)
    engine.certify()

    const { status, body } = await refused
    expect([status, body.error]).toEqual([422, { code: 'refused', message: 'that key is taken' }])
    expect(await get(`/v1/txs/${body.id}`)).toMatchObject({ status: 'rejected', reason: 'that key is taken' })

    const expired = post('/v1/txs?rule=quorum:3', 'b=1')
    await until(() => engine.pool.size === 1)
    engine.drop([...engine.pool.keys()][0], 'expired', 'too late')
    expect(await expired).toMatchObject({ status: 422, body: { error: { code: 'expired' } } })
  })

  test('a transaction of an abandoned fork goes back to waiting, and is answered with its new block', async () => {
    const { post, get, engine } = await serve()
    const trunk = engine.commit()
    const waiting = post('/v1/txs?rule=quorum:4', 'a=1')
    await until(() => engine.pool.size === 1)
    const [tx] = engine.pool.values()
    engine.commit({ voters: [0, 1, 2] })
    expect(await get(`/v1/txs/${tx.id}?rule=quorum:4`)).toMatchObject({ status: 'certified', height: 3 })

    engine.commit({ parent: trunk, view: 2 })
    engine.commit()
    expect((await get('/v1/commit?rule=quorum:4')).height).toBe(4)

    const again = engine.commit({ txs: [tx] })
    expect((await waiting).body).toMatchObject({ id: tx.id, height: 6, blockHash: again.hash })
  })

  test('waiters share one watch and one look at the rule', async () => {
    const { post, engine } = await serve()
    const waiting = Array.from({ length: 50 }, (_, index) => post('/v1/txs?rule=quorum:4', `k${index}=1`))
    await until(() => engine.pool.size === 50)
    engine.committedCalls = 0
    engine.commit()
    expect(engine.committedCalls).toBe(0)

    expect(new Set((await Promise.all(waiting)).map(({ status }) => status))).toEqual(new Set([200]))
    expect(engine.committedCalls).toBe(1)
    expect([...engine.watched]).toEqual([['quorum:4', 1]])
  })

  test.each([
    'rule=quorum:2',
    'rule=sync:fast',
    'rul=quorum:4',
    'rule=quorum:3&timeout=5',
    'timeout=1d',
    'rule=',
  ])('?%s is a 400 and submits nothing', async (query) => {
    const { post, engine } = await serve()
    expect((await post(`/v1/txs?${query}`, 'a=1')).status).toBe(400)
    expect(engine.pool.size).toBe(0)
  })
})

describe('GET /v1/txs/{id}', () => {
  test('follows a transaction from pending to committed', async () => {
    const { get, request, engine } = await serve()
    const id = engine.submit('a=1')
    const read = async (query = '') => replies.txReply.parse(await get(`/v1/txs/${id}${query}`))

    expect(await read()).toMatchObject({ id, status: 'pending', height: null, proof: null })
    const block = engine.certify()
    expect(await read('?timeout=10ms')).toMatchObject({
      status: 'certified',
      blockHash: block.hash,
      proof: null,
    })

    const waiting = read('?timeout=30s')
    engine.certify()
    expect(await waiting).toMatchObject({ status: 'committed', payload: base64('a=1'), proof: { index: 0 } })
    expect((await request(`/v1/txs/${'0'.repeat(64)}`)).status).toBe(404)
    expect((await request('/v1/txs/abc')).status).toBe(400)
  })

  test('an inclusion from before the window does not hide the refusal of the same id', async () => {
    const { get, engine } = await serve({ genesis: { params: { txWindow: '10s' } } })
    const id = engine.submit('a=1', 'reused')
    const timeMs = Date.now() - 60_000
    engine.pool.get(id).tx.expiresAtMs = timeMs + 1000
    engine.commit({ timeMs })
    engine.commit()
    expect((await get(`/v1/txs/${id}?timeout=30s`)).status).toBe('committed')

    engine.drop(id, 'rejected', 'not twice')
    expect(await get(`/v1/txs/${id}?timeout=30s`)).toMatchObject({ status: 'rejected', reason: 'not twice' })
  })

  test('finds a transaction under a final commit that the chain has forked away from', async () => {
    const { get, engine } = await serve()
    const trunk = engine.certify()
    const id = engine.submit('a=1')
    const block = engine.commit()
    engine.finalize(block)
    engine.commit({ parent: trunk, view: 2 })

    expect(await get(`/v1/txs/${id}?rule=final:4`)).toMatchObject({
      status: 'committed',
      blockHash: block.hash,
    })
    expect((await get(`/v1/txs/${id}?rule=quorum:3`)).error.code).toBe('unknown')
  })
})

describe('POST /v1/txs/batch', () => {
  test('answers for each transaction in order', async () => {
    const { post, engine } = await serve()
    const txs = [base64('a=1'), base64('refused'), 'YT0x!', base64('b=2')]
    const { status, body } = await post('/v1/txs/batch', `\uFEFF${JSON.stringify({ txs })}`)

    const [first, second] = engine.pool.keys()
    expect(status).toBe(200)
    expect(body.results).toEqual([
      { id: first },
      { error: { code: 'refused', message: 'expected key=value' } },
      { error: { code: 'malformed', message: 'expected base64' } },
      { id: second },
    ])
    expect(pending(engine)).toEqual(['a=1', 'b=2'])
  })

  test('a retry with the same key adds nothing, and equal payloads stay distinct', async () => {
    const { post, engine } = await serve()
    const send = () => post('/v1/txs/batch', batchOf('a=1', 'a=1'), { 'idempotency-key': 'k' })
    expect((await send()).body).toEqual((await send()).body)
    expect(engine.pool.size).toBe(2)
  })

  test('a full mempool refuses the rest, and a batch of which nothing fits is a 429', async () => {
    const { post, engine } = await serve()
    engine.poolMax = 1
    const { body } = await post('/v1/txs/batch', batchOf('a=1', 'b=2', 'c=3'))
    expect(body.results.map(({ error }) => error?.code)).toEqual([undefined, 'full', 'full'])

    const { status, headers } = await post('/v1/txs/batch', batchOf('d=4', 'e=5'))
    expect([status, headers.get('retry-after')]).toEqual([429, '1'])
    expect((await post('/v1/txs', 'f=6')).status).toBe(429)
  })

  test('a batch for a full mempool is refused unread, unless it may be a retry', async () => {
    const { post, engine } = await serve()
    engine.poolMax = 1
    const send = () => post('/v1/txs/batch', batchOf('a=1'), { 'idempotency-key': 'k' })
    const first = await send()

    expect((await post('/v1/txs/batch', 'not JSON')).status).toBe(429)
    expect(await send()).toMatchObject({ status: 200, body: first.body })
  })

  test.each(['', 'txs', 'null', '[]', '{}', '{"txs":"YQ=="}', '{"txs":[1]}'])('%j is a 400', async (body) => {
    const { post } = await serve()
    expect(await post('/v1/txs/batch', body)).toMatchObject({
      status: 400,
      body: { error: { code: 'malformed' } },
    })
  })

  test('base64 is read exactly when it is well formed', () => {
    const wellFormed = /^(?:[\w+/-]{4})*(?:[\w+/-]{2}(?:==)?|[\w+/-]{3}=?)?$/
    const unit = fc.constantFrom(...'AQgwz09+/-_', ...'AQgwz09', ...'== \n!éŁ')
    const property = fc.property(fc.string({ unit, maxLength: 12 }), (text) => {
      expect(fromBase64(text) !== undefined, text).toBe(wellFormed.test(text))
    })
    fc.assert(property, { seed: 1, numRuns: 5000 })
  })
})
