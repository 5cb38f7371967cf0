import { expect, test } from 'vitest'
import { own, startTestnet, waitFor } from './support/index.js'

test('a leader whose waiters and subscribers are at their limits refuses more, and keeps leading', async () => {
  const api = { waiters_max: 200, subscribers_max: 50 }
  const testnet = await startTestnet({ settings: { api, consensus: { timeout: '20s' } } })
  const leader = await testnet.leader()
  const other = testnet.nodes.find((node) => node !== leader)
  const { view } = await leader.status()
  const callers = new AbortController()
  own(() => callers.abort())
  const call = (path, init) => fetch(leader.url + path, { ...init, signal: callers.signal })

  // None of the subscribers ever reads, and none of the waiters' transactions can commit under its rule.
  const streams = await Promise.all(
    Array.from({ length: 51 }, () => call('/v1/events?from=1&proof=true&outcomes=true')),
  )
  expect(streams.map(({ status }) => status).sort()).toEqual([...Array(50).fill(200), 429])
  const answered = []
  for (let count = 0; count <= 200; count++) {
    const waiting = call('/v1/txs?rule=sync:1h&timeout=4m', { method: 'POST', body: `waiter${count}=x` })
    waiting.then(({ status }) => answered.push(status)).catch(() => {})
  }
  await waitFor('one waiter too many to be refused', () => answered.length > 0)

  for (let count = 0; count < 20; count++) await other.send(`meanwhile${count}=x`, 'quorum:4')
  expect(answered).toEqual([429])
  expect((await other.status()).view).toBe(view)
})
