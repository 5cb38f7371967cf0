import { expect, test } from 'vitest'
import { Arrivals } from '../src/mempool/arrivals.js'
import { Quota } from '../src/mempool/mempool.js'

const numbered = (from, count) =>
  Array.from({ length: count }, (_, index) => ({
    id: from + index,
    tx: { nonce: new Uint8Array(16), expiresAtMs: 0, payload: new Uint8Array(1) },
  }))

function setUp(txsMax, prepare = () => undefined) {
  const tasks = []
  const admitted = []
  const quota = new Quota({ txs: txsMax, bytes: 1e9 })
  const services = {
    runtime: { afterArrivals: (task) => tasks.push(task) },
    follow: (work, then) => work.then(then),
  }
  const arrivals = new Arrivals(services, ({ txs }) => admitted.push(...txs.map(({ id }) => id)), prepare)
  /** How many had been admitted after each turn. */
  const drain = () => {
    const counts = []
    while (tasks.length > 0) {
      tasks.shift()()
      counts.push(admitted.length)
    }
    return counts
  }
  const add = (txs, id = 'peer') => arrivals.add({ txs, outOf: txs.length, peer: { id }, quotas: [quota] })
  return { add, admitted, quota, drain }
}

test('a burst is checked over several turns, in order', () => {
  const { add, admitted, drain } = setUp(10_000)
  add(numbered(0, 512))
  for (let at = 512; at < 900; at += 4) add(numbered(at, 4))

  expect(admitted).toEqual([])
  expect(drain()).toEqual([256, 512, 768, 900])
  expect(admitted).toEqual([...Array(900).keys()])
})

test('no more wait than their peer has room for, and the room comes back', () => {
  const { add, quota, drain } = setUp(300)
  for (let message = 0; message < 10; message++) add(numbered(0, 200))

  expect(quota.used.txs).toBe(300)
  expect(drain().at(-1)).toBe(300)
  expect(quota.used).toEqual({ txs: 0, bytes: 0 })
})

test("one peer's burst does not hold up another peer", () => {
  const { add, admitted, drain } = setUp(10_000)
  add(numbered(0, 2048))
  add(numbered(5000, 1), 'other')

  drain()
  expect(admitted.indexOf(5000)).toBe(256)
})

test('a peer waits for the workers in order, with only so much given to them, while others go on', async () => {
  const finishes: (() => void)[] = []
  const { add, admitted, quota, drain } = setUp(10_000, ({ peer }) =>
    peer.id === 'other' ? undefined : new Promise<void>((resolve) => finishes.push(resolve)),
  )
  const finish = async (index: number): Promise<void> => {
    finishes[index]()
    await Promise.resolve()
    drain()
  }
  add(numbered(0, 1024))
  add(numbered(5000, 1), 'other')

  await finish(1)
  expect([admitted, finishes.length, quota.used.txs]).toEqual([[5000], 2, 1024])
  await finish(0)
  expect([admitted, finishes.length]).toEqual([[5000, ...Array(512).keys()], 4])
})
