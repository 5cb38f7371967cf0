import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { expect, test } from 'vitest'
import { systemRuntime as runtime } from '../src/run/runtime.js'

test('afterArrivals, called while a socket is read, waits for bytes that have arrived since', async () => {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const client = connect(server.address().port, '127.0.0.1').setNoDelay()
  const [socket] = await once(server, 'connection')

  const order = []
  await new Promise((resolve) => {
    socket.on('data', (bytes) => {
      order.push(String(bytes))
      if (order.length > 1) return
      client.write('second')
      runtime.afterArrivals(() => resolve(order.push('task')))
    })
    client.write('first')
  })
  client.destroy()
  server.close()

  expect(order).toEqual(['first', 'second', 'task'])
})

test('a timer never fires early by the monotonic clock', async () => {
  const latenessOf = (delayMs) => {
    const dueMs = runtime.monotonicMs() + delayMs
    return new Promise((resolve) => runtime.after(delayMs, () => resolve(runtime.monotonicMs() - dueMs)))
  }
  const lateness = await Promise.all(Array.from({ length: 500 }, (_, index) => latenessOf(index / 25)))
  expect(Math.min(...lateness)).toBeGreaterThanOrEqual(0)
})

test('a cancelled timer does not fire, nor one too long for Node to count', async () => {
  const fired = []
  runtime.after(1, () => fired.push('cancelled'))()
  const cancel = runtime.after(2 ** 32, () => fired.push('long'))
  await new Promise((resolve) => runtime.after(20, resolve))
  cancel()
  expect(fired).toEqual([])
})
