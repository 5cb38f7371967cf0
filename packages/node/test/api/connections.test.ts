import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import { connect } from 'node:net'
import { expect, onTestFinished, test } from 'vitest'
import { serve, until } from './support/served.js'

const IDLE_CALLERS = {
  'sends nothing': '',
  'has had its answer': 'GET /health HTTP/1.1\r\nhost: a\r\n\r\n',
  'stops within its headers': 'GET /health HTTP/1.1\r\nho',
  'stops within its body': 'POST /v1/txs HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\na=',
}

async function call(url, sent, host = '127.0.0.1') {
  const socket = connect(Number(new URL(url).port), host).on('error', () => {})
  onTestFinished(() => socket.destroy())
  const caller = { socket, text: '' }
  socket.on('data', (chunk) => {
    caller.text += chunk
  })
  await once(socket, 'connect')
  socket.write(sent)
  return caller
}

const openCount = (callers) => callers.filter(({ socket }) => !socket.destroyed).length

test.each(Object.entries(IDLE_CALLERS))(
  'a caller that %s gives way to a new one, and a subscriber does not',
  async (_, sent) => {
    const { url, listen, request, logged } = await serve({ limits: { connectionsMax: 4 } })
    const subscriber = await call(url, 'GET /v1/events HTTP/1.1\r\nhost: a\r\n\r\n')
    await until(() => subscriber.text.includes('retry:'))
    const idle = []
    while (idle.length < 10) idle.push(await call(url, sent))
    await until(() => openCount(idle) === 3)

    expect((await request('/v1/status')).status).toBe(200)
    expect((await listen('')).status).toBe(200)
    expect(subscriber.socket.destroyed).toBe(false)
    expect(logged.filter(({ message }) => message.includes('the API is full'))).toHaveLength(1)
  },
)

test("connections and subscribers follow the host's room as it shrinks", async () => {
  let room = 100
  const { url, listen } = await serve({ connectionRoom: () => room })
  const idle = await Promise.all(Array.from({ length: 20 }, () => call(url, '')))
  expect((await listen('')).status).toBe(200)

  room = 8
  await until(() => openCount(idle) === 7)
  expect((await listen('')).status).toBe(200)
  expect(await listen('')).toMatchObject({ status: 429, body: { error: { code: 'full' } } })
})

test('the addresses of localhost share one limit', async () => {
  const { url } = await serve({ host: 'localhost', limits: { connectionsMax: 2 } })
  const idle = []
  for (const { address } of await lookup('localhost', { all: true })) {
    for (let count = 0; count < 3; count++) idle.push(await call(url, '', address).catch(() => []))
  }
  await until(() => openCount(idle.flat()) === 2)

  const { socket } = idle.flat().at(-1)
  socket.write(IDLE_CALLERS['has had its answer'])
  expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 200 /)
})

test('a request that does not arrive gets its 408 on time, and one that waits does not', async () => {
  const { url } = await serve({ limits: { arrivalMsMax: 500 } })
  const waiter = await call(
    url,
    'POST /v1/txs?timeout=1m HTTP/1.1\r\nhost: a\r\ncontent-length: 3\r\n\r\na=1',
  )
  const startedAtMs = performance.now()
  const kinds = ['sends nothing', 'stops within its headers', 'stops within its body']
  const late = await Promise.all(kinds.map((kind) => call(url, IDLE_CALLERS[kind])))
  await until(() => openCount(late) === 0)

  expect(performance.now() - startedAtMs).toSatisfy((tookMs) => tookMs >= 500 && tookMs < 5000)
  for (const { text } of late) expect(text).toMatch(/^HTTP\/1.1 408 .*request-timeout/s)
  expect(waiter).toMatchObject({ text: '', socket: { destroyed: false } })
})
