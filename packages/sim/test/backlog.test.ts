/** Transactions that wait: behind a backlog, behind others that can never run, or after being lost. */
import { Executor, kv, NotYet } from '@flexbft/app'
import { DEFAULT_TIMING } from '@flexbft/core'
import { expect, test } from 'vitest'
import { censoring, tampering } from '../src/adversaries/behaviours.js'
import { verifyChecksum } from '../src/world/keys.js'
import { LOST } from '../src/world/links.js'
import { A, commitsAgain, PATIENT, reach, scene } from './support/scenes.js'

const mempool = { txsMax: 4096, bytesMax: 1024 * 1024 }
const submitMany = (node, count, key) =>
  Array.from({ length: count }, (_, index) => node.submit(`${key}=${index}`))

/** `kv`, except that the key `wait` is never ready and the key `bad` is refused. */
function choosyScene(setup) {
  const parts = scene({ mempool, ...setup })
  const execute = (state, payload) => {
    const [key] = Buffer.from(payload).toString().split('=')
    if (key === 'wait') throw new NotYet('not yet')
    if (key === 'bad') throw new Error('refused')
    kv.execute(state, payload)
  }
  for (const node of parts.world.nodes)
    node.execution = new Executor({ ...kv, execute }, parts.world.chain, verifyChecksum)
  return parts
}

test('a censor cannot hide behind transactions that wait for ever', async () => {
  const { world, a, d } = choosyScene({ corrupt: [A] })
  censoring(world, a)
  const client = world.watch(d, 'quorum:3')
  await world.start()
  for (const node of world.honest) submitMany(node, 1024, 'wait')
  await world.run(4000)

  await commitsAgain(world, [client])
  expect(d.api.status().viewChanges[0].cause).toBe('censorship')
})

test('transactions that wait for ever do not keep blocks small', async () => {
  const { world, a } = choosyScene({ timing: DEFAULT_TIMING, delayMs: [20, 25] })
  await world.start()
  submitMany(a, 300, 'wait')
  await world.run(1500)
  const counts = []
  a.api.events.on('certified', (_, ids) => counts.push(ids.length))

  submitMany(a, 1920, 'k')
  await reach(world, () => a.api.status().mempool.txs === 300)
  // Two blocks are under way at once, so each size comes twice.
  expect(counts.filter((count) => count > 0)).toEqual([128, 128, 256, 256, 512, 512, 128])
})

test('under overload, overdue transactions go to an honest leader and to nobody else', async () => {
  const { world, a, b, c, d } = scene({
    mempool,
    timing: DEFAULT_TIMING,
    delayMs: [100, 110],
    params: { blockTxsMax: 256 },
  })
  await world.start()
  await world.run(1000)
  const recipients = new Set()
  tampering(world, ({ to, content }) => {
    if (content.type === 'txs' && content.overdue) recipients.add(to)
  })

  for (const node of [b, c, d]) submitMany(node, 4000, 'k')
  await reach(world, () => world.nodes.every((node) => node.api.status().mempool.txs === 0), 20_000)
  expect([...recipients].map((node) => node === a)).toEqual([true])
  expect(d.api.status().viewChanges).toEqual([])
})

test('a leader that serves a long queue of overdue transactions in order is blamed by nobody', async () => {
  const powers = new Array(10).fill(1)
  const timing = { ...DEFAULT_TIMING, timeoutMs: 10_000 }
  const { world, a } = scene({ powers, mempool, timing, delayMs: [400, 410], params: { blockTxsMax: 8 } })
  // Out of step, each hears of the others' older transactions long after it has sent its own.
  await world.start([a])
  for (const node of world.nodes.slice(1)) {
    await world.run(130)
    node.start()
  }
  await world.run(5000)
  const blames = []
  tampering(world, ({ content }) => {
    if (content.type === 'blame') blames.push(content.blame.cause)
  })

  for (const node of world.nodes) submitMany(node, 32, 'k')
  await reach(world, () => world.nodes.every((node) => node.api.status().mempool.txs === 0), 60_000)
  expect(blames).toEqual([])
})

test('a leader works through refused transactions without a pause', async () => {
  const { world, a } = choosyScene({ timing: PATIENT })
  const client = world.watch(a, 'quorum:3')
  await world.start()
  await world.run(1000)

  submitMany(a, 4000, 'bad')
  await commitsAgain(world, [client], 100)
})

test('a burst that was lost on its way to a busy leader is sent again, and not left to grow overdue', async () => {
  const timing = { ...DEFAULT_TIMING, censorshipMs: 600_000 }
  const { world, b } = scene({ mempool, timing, delayMs: [100, 110] })
  await world.start()
  await world.run(1000)
  world.every(50, () => submitMany(b, 20, 'steady').length > 0)
  await world.run(1000)

  const relent = tampering(world, (packet) => {
    if (packet.content.type === 'txs') packet.delayMs = LOST
  })
  const lost = submitMany(b, 600, 'lost')
  await world.run(1)
  relent()

  await reach(world, () => lost.every((id) => b.api.poolStatus(id) === undefined), 4000)
  expect(world.check()).toEqual([])
})
