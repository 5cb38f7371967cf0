import { once } from 'node:events'
import { get as httpGet } from 'node:http'
import { connect } from 'node:net'
import { text as readText } from 'node:stream/consumers'
import { describe, expect, test } from 'vitest'
import { RateLimiter } from '../../src/api/admission/rate-limiter.js'
import { ReadScheduler } from '../../src/api/admission/read-scheduler.js'
import { ScriptedEngine } from './support/scripted-engine.js'
import { serve, until } from './support/served.js'

const errorOf = (status, code) => ({ status, body: { error: { code, message: expect.any(String) } } })

describe('errors have one shape', () => {
  test.each([
    ['GET', '/nope', 404, 'unknown'],
    ['DELETE', '/v1/status', 404, 'unknown'],
    ['POST', '/v1/status', 404, 'unknown'],
    ['GET', '/metrics', 404, 'unknown'],
    ['GET', '/v1/blocks/%ff', 400, 'malformed'],
    ['GET', '/v1/commit?rule=quorum:3&rule=quorum:4', 400, 'malformed'],
    ['GET', '/v1/commit?rule=quorum:5', 400, 'bad-rule'],
    ['GET', `/v1/state/${'k'.repeat(20_000)}`, 413, 'too-large'],
  ])('case %#: %s', async (method, path, status, code) => {
    const { request } = await serve()
    expect(await request(path, { method })).toMatchObject(errorOf(status, code))
  })

  test('also for what is not HTTP', async () => {
    const { url } = await serve()
    const socket = connect(Number(new URL(url).port), '127.0.0.1')
    socket.write('GET /v1/query/two words HTTP/1.1\r\n\r\n')
    const [head, body] = (await readText(socket)).split('\r\n\r\n')

    expect(head).toMatch(/^HTTP\/1.1 400 /)
    expect(JSON.parse(body).error.code).toBe('malformed')
  })
})

describe('limits', () => {
  test('bodies and batches', async () => {
    const limits = { batchTxsMax: 2, batchBytesMax: 100 }
    const { post, engine } = await serve({ limits, genesis: { params: { txBytesMax: 10 } } })
    const batch = (count) => JSON.stringify({ txs: new Array(count).fill('YT0x') })

    expect(await post('/v1/txs', 'a=123456789')).toMatchObject(errorOf(413, 'too-large'))
    expect(await post('/v1/txs/batch', batch(3))).toMatchObject(errorOf(413, 'too-large'))
    expect(await post('/v1/txs/batch', batch(1).padEnd(101))).toMatchObject(errorOf(413, 'too-large'))
    expect(engine.pool.size).toBe(0)
    expect((await post('/v1/txs', 'a=12345678')).status).toBe(202)
    expect((await post('/v1/txs/batch', batch(2))).status).toBe(200)
  })

  test('waiters: one too many submits nothing, and one that hangs up frees its place', async () => {
    const { post, request, engine } = await serve({ limits: { waitersMax: 1 } })
    const controller = new AbortController()
    const first = request('/v1/txs?rule=quorum:3', { method: 'POST', body: 'a=1', signal: controller.signal })
    await until(() => engine.pool.size === 1)

    expect(await post('/v1/txs?rule=quorum:3', 'b=2')).toMatchObject(errorOf(429, 'full'))
    expect(engine.pool.size).toBe(1)

    controller.abort()
    await expect(first).rejects.toThrow()
    await until(async () => (await post('/v1/txs?timeout=1ms', 'b=2')).status === 504)
  })

  test('subscribers', async () => {
    const { listen } = await serve({ limits: { subscribersMax: 1 } })
    const first = await listen('')
    expect(await listen('')).toMatchObject(errorOf(429, 'full'))
    first.close()
    await until(async () => (await listen('')).status === 200)
  })

  test('a pipelined subscriber that hangs up frees its place too', async () => {
    const { url, get, listen, engine } = await serve({ limits: { subscribersMax: 2 } })
    const socket = connect(Number(new URL(url).port), '127.0.0.1')
    socket.write(
      ['3', '4'].map((power) => `GET /v1/events?rule=quorum:${power} HTTP/1.1\r\nhost: a\r\n\r\n`).join(''),
    )
    await until(() => engine.watched.size === 2)
    await get('/v1/status')
    expect((await listen('')).status).toBe(429)
    socket.destroy()

    for (const _ of [1, 2]) await until(async () => (await listen('')).status === 200)
  })

  test('bodies that are half sent share a bound, which spares small transactions', async () => {
    const { url, post } = await serve({ limits: { bufferedBytesMax: 50_000, batchBytesMax: 50_000 } })
    const batch = async () => (await post('/v1/txs/batch', '{"txs":[]}'.padEnd(20_000))).status
    const socket = connect(Number(new URL(url).port), '127.0.0.1')
    const head = 'POST /v1/txs/batch HTTP/1.1\r\nhost: a\r\ncontent-length: 50000\r\n\r\n'
    await new Promise((written) => socket.write(head + ' '.repeat(49_999), written))
    await until(async () => (await batch()) === 429)
    expect((await post('/v1/txs', 'a=1')).status).toBe(202)
    socket.destroy()
    await until(async () => (await batch()) === 200)
  })

  test('a body of undeclared length is cut off at the limit', async () => {
    const { request } = await serve({ genesis: { params: { txBytesMax: 10 } } })
    const chunked = (text) =>
      request('/v1/txs', { method: 'POST', body: new Blob([text]).stream(), duplex: 'half' })
    expect((await chunked('a=12345678')).status).toBe(202)
    expect(await chunked('a=123456789')).toMatchObject(errorOf(413, 'too-large'))
  })

  test('replies that are not read share a bound, which spares small ones', async () => {
    const limits = { bufferedBytesMax: 50_000, batchBytesMax: 50_000 }
    let size = 32 * 1024 * 1024
    const { url, request } = await serve({ limits, source: { metrics: () => '#'.repeat(size) } })
    const [unread] = await once(httpGet(`${url}/metrics`), 'response')
    size = 20_000

    expect(await request('/metrics')).toMatchObject(errorOf(429, 'full'))
    expect((await request('/v1/status')).status).toBe(200)
    unread.destroy()
    await until(async () => (await request('/metrics')).status === 200)
  })

  test('rules: idle ones make way, and one kind cannot shut out another', async () => {
    const { listen, request, engine } = await serve({ limits: { rulesMax: 2 } })
    await listen('rule=sync:1s')
    expect((await request('/v1/commit?rule=sync:2s')).status).toBe(200)
    expect((await listen('rule=sync:3s')).status).toBe(200)
    expect(engine.watched.get('sync:2s')).toBe(0)

    expect(await request('/v1/commit?rule=sync:4s')).toMatchObject(errorOf(429, 'full'))
    expect((await request('/v1/commit?rule=sync:1000ms')).status).toBe(200)
    expect((await request('/v1/commit?rule=quorum:4')).status).toBe(200)
  })

  test('the request rate, which spares the probes and lets a browser read the refusal', async () => {
    const { request } = await serve({ limits: { loopbackRequestsPerSecond: 1 }, corsOrigins: ['*'] })
    const refused = await until(async () => {
      const reply = await request('/v1/status')
      return reply.status !== 200 && reply
    })

    expect(refused).toMatchObject(errorOf(429, 'rate-limited'))
    expect(refused.headers.get('access-control-allow-origin')).toBe('*')
    expect((await request('/health')).status).toBe(200)
  })

  test('the rate is counted for each address, or IPv6 network, and refills', () => {
    const limit = new RateLimiter({ requestsPerSecond: 1, loopbackRequestsPerSecond: 0 })
    const passes = (addresses, nowMs = 0) =>
      addresses.map((address) => limit.take(address, nowMs) === undefined)

    expect(passes(['192.0.2.1', '::ffff:192.0.2.1', '192.0.2.1', '192.0.2.2'])).toEqual([
      true,
      true,
      false,
      true,
    ])
    expect(passes(['192.0.2.1', '192.0.2.1'], 1000)).toEqual([true, false])
    expect(passes(['2001:db8::1', '2001:db8::2:3:4:5', '2001:db8:0:0:9::', '2001:db8:0:1::1'])).toEqual([
      true,
      true,
      false,
      true,
    ])
    expect(passes(new Array(9).fill('::ffff:127.0.0.1'))).not.toContain(false)
  })

  test('slow reads leave turns for other work between them', async () => {
    const scheduler = new ReadScheduler()
    const order = []
    const slowRead = () => {
      setImmediate(() => order.push('consensus'))
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10)
      order.push('read')
    }
    await Promise.all([scheduler.run(slowRead), scheduler.run(slowRead), scheduler.run(slowRead)])
    expect(order).toEqual(['read', 'consensus', 'read', 'consensus', 'read'])
  })
})

describe('the life of a node', () => {
  test('when the engine goes, callers are told why; the next one is served', async () => {
    const { post, request, listen, slot, engine } = await serve()
    const stream = await listen('')
    const waiting = post('/v1/txs?rule=quorum:3', 'a=1')
    await until(() => engine.pool.size === 1)

    slot.clear('the disk is full')
    const error = { code: 'unavailable', message: 'the disk is full' }
    expect(await waiting).toMatchObject({ status: 503, body: { error, id: [...engine.pool.keys()][0] } })
    expect([await stream.ended, stream.events]).toEqual(['cleanly', [{ type: 'error', error }]])
    expect(await request('/ready')).toMatchObject({ status: 503, body: { error } })
    expect((await request('/health')).status).toBe(200)
    expect([engine.events.eventNames(), [...engine.watched.values()]]).toEqual([[], [0]])

    const next = await ScriptedEngine.open()
    next.commit()
    slot.set(next)
    expect((await request('/v1/status')).body.height).toBe(2)
  })

  test('a read that was waiting for its rule does not touch an engine that has gone', async () => {
    const { request, slot, engine } = await serve()
    engine.ready = new Promise(() => {})
    const reading = request('/v1/commit?rule=sync:1s')
    await until(() => engine.watched.size === 1)
    slot.clear('replaying')

    expect(await reading).toMatchObject(errorOf(503, 'unavailable'))
    expect(engine.committedCalls).toBe(0)
  })

  test('stopping answers waiters, ends streams, cuts idle callers and frees the port', async () => {
    const { url, post, listen, stop, engine } = await serve()
    const port = Number(new URL(url).port)
    const silent = connect(port, '127.0.0.1').on('error', () => {})
    const stream = await listen('')
    const waiting = post('/v1/txs?rule=quorum:3', 'a=1')
    await until(() => engine.pool.size === 1)

    await Promise.all([stop(), once(silent.resume(), 'close')])
    expect([(await waiting).status, await stream.ended]).toEqual([503, 'cleanly'])
    expect((await serve({ port })).url).toBe(url)
  })

  test('a taken port is one line with the remedy', async () => {
    const { port } = new URL((await serve()).url)
    await expect(serve({ port: Number(port) })).rejects.toThrow(
      `the API cannot listen on 127.0.0.1:${port}: the port is in use; stop the program that holds it, or choose another with api.port`,
    )
  })

  test.each([
    [{ syncing: true, lock: { height: 900 } }, 'catching up: at height 1 of 900'],
    [{ headAgeMs: 7000 }, 'no block has been certified for 7s'],
    [{ divergence: { height: 2, reason: 'roots differ' } }, 'disagrees with certified block 2: roots differ'],
    [{ needsSnapshot: true }, 'peers have pruned'],
    [{ needsSnapshot: true, forkedAway: true }, 'has forked below'],
  ])('/ready fails for %j', async (overrides, reason) => {
    const { request, engine } = await serve()
    expect((await request('/ready')).body.error.message).toContain('since this node started')
    engine.certify()
    expect((await request('/ready')).status).toBe(200)

    engine.overrides = overrides
    const { status, body } = await request('/ready')
    expect([status, body.error.message]).toEqual([503, expect.stringContaining(reason)])
  })
})

test('metrics and files are served from the source, with or without an engine', async () => {
  const page = { body: '<p>hi', headers: { 'content-type': 'text/html' } }
  const source = { metrics: async () => 'up 1\n', asset: (path) => (path === '/' ? page : undefined) }
  const { request, slot } = await serve({ source })
  slot.clear('replaying')

  expect((await request('/metrics')).body).toBe('up 1\n')
  expect(await request('/?tab=blocks')).toMatchObject({ status: 200, body: '<p>hi' })
  expect((await request('/health', { method: 'HEAD' })).status).toBe(200)
  expect(await request('/other')).toMatchObject(errorOf(404, 'unknown'))
})

test('only the listed origins may read replies', async () => {
  const { request } = await serve({ corsOrigins: ['https://wallet.example'] })
  const preflight = async (origin) => {
    const asked = {
      'access-control-request-method': 'POST',
      'access-control-request-headers': 'idempotency-key',
    }
    const { headers } = await request('/v1/txs', { method: 'OPTIONS', headers: { origin, ...asked } })
    return [headers.get('access-control-allow-origin'), headers.get('access-control-allow-headers')]
  }

  expect(await preflight('https://wallet.example')).toEqual(['https://wallet.example', 'idempotency-key'])
  expect((await preflight('https://other.example'))[0]).toBeNull()
})
