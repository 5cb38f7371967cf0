/** No caller takes more than its share of the node. */
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { BATCHES_IN_FLIGHT_MAX, BatchQueue } from '../../src/api/admission/batch-queue.js'
import { ReadScheduler } from '../../src/api/admission/read-scheduler.js'
import { serve, until } from './support/served.js'

function spyOn(object, method) {
  const spy = vi.spyOn(object, method)
  onTestFinished(() => spy.mockRestore())
  return spy
}

/** Makes each request seem to come from the address in its `x-from` header. */
function pretendAddresses() {
  const disguise = ({ request, socket }) =>
    Object.defineProperty(socket, 'remoteAddress', {
      value: request.headers['x-from'] ?? '127.0.0.1',
      configurable: true,
    })
  subscribe('http.server.request.start', disguise)
  onTestFinished(() => unsubscribe('http.server.request.start', disguise))
  return [{ 'x-from': '192.0.2.1' }, { 'x-from': '192.0.2.2' }]
}

describe('batches', () => {
  test('share one slice of a turn, however many are in flight', async () => {
    const { post, engine } = await serve()
    // The clock moves only with the work: a millisecond for each transaction.
    let nowMs = performance.now()
    let inTurn = 0
    let inTurnMax = 0
    spyOn(performance, 'now').mockImplementation(() => nowMs)
    spyOn(engine, 'submit').mockImplementation(() => {
      nowMs++
      if (inTurn++ === 0) process.nextTick(() => setImmediate(endTurn))
      inTurnMax = Math.max(inTurnMax, inTurn)
      return '0'.repeat(64)
    })
    const endTurn = () => {
      inTurn = 0
    }

    const body = JSON.stringify({ txs: new Array(320).fill('YT0x') })
    const answers = await Promise.all(Array.from({ length: 24 }, () => post('/v1/txs/batch', body)))
    expect(answers.map(({ body }) => body.results.length)).toEqual(new Array(24).fill(320))
    expect(inTurnMax).toBeLessThanOrEqual(64)
  })

  test('are bounded in all and for each address, and give their places back', async () => {
    const queue = new BatchQueue()
    function* work() {
      yield
      return 'taken'
    }
    const refusedOf = async (caller, count) => {
      const ends = await Promise.all(
        Array.from({ length: count }, () => queue.run(caller, work()).catch(({ status }) => status)),
      )
      return ends.filter((end) => end !== 'taken')
    }

    expect(await refusedOf(undefined, BATCHES_IN_FLIGHT_MAX + 1)).toEqual([429])
    expect(await refusedOf('192.0.2.1', 17)).toEqual([429])
    expect(await refusedOf('192.0.2.1', 16)).toEqual([])
  })
})

describe('one address cannot hold', () => {
  test('all the streams', async () => {
    const [one, other] = pretendAddresses()
    const { listen } = await serve({ limits: { subscribersMax: 4 } })
    const first = await listen('', one)
    const statuses = []
    for (const headers of [one, other, {}, {}]) statuses.push((await listen('', headers)).status)
    expect([first.status, ...statuses]).toEqual([200, 429, 200, 200, 200])

    first.close()
    await until(async () => (await listen('', one)).status === 200)
  })

  test('all the rules of a kind', async () => {
    const [one, other] = pretendAddresses()
    const { listen, request } = await serve({ limits: { rulesMax: 2 } })
    const statusOf = async (rule, headers) => (await request(`/v1/status?rule=${rule}`, { headers })).status
    const stream = await listen('rule=sync:1s', one)

    expect(await statusOf('sync:2s', one)).toBe(429)
    expect(await statusOf('sync:1s', one)).toBe(200)
    expect(await statusOf('sync:2s', other)).toBe(200)
    stream.close()
    await until(async () => (await statusOf('sync:2s', one)) === 200)
  })

  test('all the waiters', async () => {
    const [one, other] = pretendAddresses()
    const { post, engine } = await serve({ limits: { waitersMax: 4 } })
    const send = (headers) => post('/v1/txs?rule=quorum:3', 'a=1', headers)
    const waiting = [one, other].map(send)
    await until(() => engine.pool.size === 2)
    expect((await post('/v1/txs?timeout=1ms', 'a=1', one)).status).toBe(429)

    engine.commit()
    expect((await Promise.all(waiting)).map(({ status }) => status)).toEqual([200, 200])
    expect((await post('/v1/txs?timeout=1ms', 'a=1', one)).status).toBe(504)
  })
})

test('all of history is searched only in the turn of the read scheduler', async () => {
  const { request, engine } = await serve()
  const { add } = ReadScheduler.prototype
  let isPaced = false
  spyOn(ReadScheduler.prototype, 'add').mockImplementation(function (task) {
    add.call(this, () => {
      isPaced = true
      task()
      isPaced = false
    })
  })
  const searches = new Set()
  const state = Object.getPrototypeOf(engine.stateAt(engine.blocks.head))
  spyOn(state, 'findHeldTx').mockImplementation(() => void searches.add(isPaced))

  expect((await request(`/v1/txs/${'0'.repeat(64)}?timeout=1ms`)).status).toBe(404)
  expect([...searches]).toEqual([true])
})
