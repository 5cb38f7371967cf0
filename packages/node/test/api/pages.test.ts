import { once } from 'node:events'
import { request } from 'node:http'
import { text } from 'node:stream/consumers'
import { expect, test } from 'vitest'
import { clientOf, failureOf } from '../../../client/test/support/liar.js'
import { OriginGuard } from '../../src/api/admission/origin-guard.js'
import { serve } from './support/served.js'

/** `fetch` will not send a Host of the caller's choice. `PORT` in a header stands for the node's. */
async function ask(node, method, path, given) {
  const { port } = new URL(node.url)
  const headers = Object.entries(given).map(([name, value]) => [name, value.replace('PORT', port)])
  const sent = request(node.url + path, { method, headers: Object.fromEntries(headers), agent: false })
  const [response] = await once(sent.end(method === 'POST' ? 'a=1' : undefined), 'response')
  return { status: response.statusCode, headers: response.headers, body: await text(response) }
}

const WALLET = 'https://wallet.example'

test.each([
  [202, [], {}],
  [202, [], { origin: 'http://127.0.0.1:PORT' }],
  [202, [], { host: 'LocalHost:PORT', origin: 'http://localhost:PORT' }],
  [202, [], { host: '[::1]:PORT', origin: 'http://[::1]:PORT' }],
  [403, [], { origin: WALLET }],
  [403, [], { origin: 'http://127.0.0.1:1' }],
  [403, [], { origin: 'null' }],
  [403, [], { origin: '' }],
  [403, [], { host: 'rebound.example:PORT', origin: 'http://rebound.example:PORT' }],
  [403, [], { host: 'rebound.example:PORT', 'sec-fetch-site': 'same-origin' }],
  // Through reverse proxies: with their own Host, without its port, and with the node's.
  [202, [], { host: 'node.example', origin: 'https://node.example' }],
  [202, [], { host: 'Node.Example:443', origin: 'https://node.example' }],
  [202, [], { host: 'node.example:8443', origin: 'https://node.example:8443' }],
  [202, [], { host: 'node.example', origin: 'http://node.example:8080' }],
  [202, [], { origin: 'https://node.example', 'sec-fetch-site': 'same-origin' }],
  [403, [], { host: 'node.example', origin: 'https://node.example:8443', 'sec-fetch-site': 'same-site' }],
  [403, [], { host: 'node.example', origin: WALLET }],
  [202, [WALLET], { origin: WALLET }],
  [403, [WALLET], { origin: 'http://wallet.example' }],
  [403, [WALLET], { origin: `${WALLET}.other.example` }],
  [202, ['loopback'], { origin: 'http://localhost:5173' }],
  [202, ['loopback'], { origin: 'https://[::1]:5173' }],
  [403, ['loopback'], { origin: 'http://127.0.0.1.other.example' }],
  [403, ['loopback'], { origin: 'http://192.0.2.1' }],
  [403, ['loopback'], { origin: 'null' }],
  [202, ['*'], { origin: 'null' }],
  [403, ['*'], { host: 'rebound.example:PORT' }],
])('a transaction gets %i with cors_origins %j and the headers %j', async (status, corsOrigins, headers) => {
  const node = await serve({ corsOrigins })
  expect((await ask(node, 'POST', '/v1/txs', headers)).status).toBe(status)
  expect(node.engine.pool.size).toBe(status === 202 ? 1 : 0)
})

test('a foreign page is told the remedy, in a batch too, and cannot read replies', async () => {
  const node = await serve({ corsOrigins: ['loopback'] })
  expect(JSON.parse((await ask(node, 'POST', '/v1/txs/batch', { origin: WALLET })).body).error).toEqual({
    code: 'forbidden',
    message: expect.stringMatching(/Origin "https:\/\/wallet.example"; add .* api.cors_origins/),
  })
  const readableBy = async (origin) =>
    (await ask(node, 'GET', '/v1/status', { origin })).headers['access-control-allow-origin']
  expect(await readableBy(WALLET)).toBeUndefined()
  expect(await readableBy('http://localhost:5173')).toBe('http://localhost:5173')
})

test('the client gives up at once on a node that forbids it', async () => {
  const asPage = (url, init) => fetch(url, { ...init, headers: { ...init.headers, origin: WALLET } })
  const failure = await failureOf(clientOf(await serve(), { fetch: asPage }).send('a=1'))
  expect([failure.code, failure.message]).toEqual(['malformed', expect.stringContaining('api.cors_origins')])
})

test('a rebound name reads nothing: no route, metric or page', async () => {
  const source = { metrics: async () => 'up 1\n', asset: () => ({ body: '<p>hi', headers: {} }) }
  const node = await serve({ source })
  for (const path of ['/v1/status', '/v1/events', '/metrics', '/health', '/openapi.json', '/']) {
    const { status, body } = await ask(node, 'GET', path, { host: 'rebound.example:PORT' })
    expect([path, status]).toEqual([path, 403])
    expect(JSON.parse(body).error.message).toMatch(/Host "rebound.example:\d+".*api.cors_origins/)
  }
})

test.each([
  [true, '127.0.0.1', 7700, 'REBOUND.example.:07700'],
  [true, '127.0.0.1', 7700, 'localhost.rebound.example:7700'],
  [true, '127.0.0.1', 7700, '127.0.0.1.rebound.example:7700'],
  [true, '::1', 7700, 'rebound.example:7700'],
  [true, '::ffff:127.0.0.1', 7700, 'rebound.example:7700'],
  [true, '127.0.0.1', 80, 'rebound.example'],
  [false, '::1', 80, '[::1]'],
  [false, '127.0.0.1', 7700, 'localhost.:7700'],
  [false, '127.0.0.1', 7700, 'app.localhost:7700'],
  [false, '127.0.0.1', 7700, '0.0.0.0:7700'],
  [false, '127.0.0.1', 7700, 'Configured:7700'],
  [false, '127.0.0.1', 7700, 'listed.example:7700'],
  [false, '127.0.0.1', 7700, undefined],
  [false, '0.0.0.0', 7700, 'node0:7700'],
  [false, '::', 7700, 'node0:7700'],
])('refused is %s on %s port %i for the Host %s', (isRefused, address, port, host) => {
  const guard = new OriginGuard(['http://listed.example:7700'], 'configured')
  guard.onListening({ address, port })
  expect(guard.refusalOf({ method: 'GET', headers: { host } }) !== undefined).toBe(isRefused)
})
