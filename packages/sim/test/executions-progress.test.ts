/** Executions that must come out right, on progress. */
import { DEFAULT_TIMING, idOf, txId } from '@flexbft/core'
import { expect, test, vi } from 'vitest'
import { building, censoring, tampering, withholdingBodies } from '../src/adversaries/behaviours.js'
import { Forger } from '../src/adversaries/forger.js'
import { LOST } from '../src/world/links.js'
import { GENESIS_TIME_MS } from '../src/world/setup.js'
import { A, commitsAgain, D, reach, scene, sent } from './support/scenes.js'

vi.setConfig({ testTimeout: 600_000 })

const DAY_MS = 86_400_000
const views = (world) => world.honest.map((node) => node.view)
const firstCause = (node) => node.api.status().viewChanges[0]?.cause

test('4: D is down: quorum:3 and sync advance; quorum:4 waits, and covers everything once D is back', async () => {
  const { world, a, b, c, d } = scene()
  const [bold, sync, strict] = ['quorum:3', 'sync:10ms', 'quorum:4'].map((rule) => world.watch(b, rule))
  await world.start([a, b, c])
  for (let round = 0; round < 5; round++) await commitsAgain(world, [bold, sync])
  expect(strict.height).toBe(0)

  const { newest } = bold
  d.start()
  await reach(world, () => world.transcript.extends(strict.newest, newest))
  expect(views(world)).toEqual([1, 1, 1, 1])
  expect(world.check()).toEqual([])
})

test('5: D alone times out once: no view change, D goes on voting, and quorum:4 keeps advancing', async () => {
  const { world, b, d } = scene()
  const strict = world.watch(b, 'quorum:4')
  await world.start()
  await commitsAgain(world, [strict])

  const mend = tampering(world, (packet) => {
    if (packet.to === d) packet.delayMs = LOST
  })
  await reach(world, () => sent(world, D, 'blame').length > 0)
  mend()
  for (let round = 0; round < 3; round++) {
    await commitsAgain(world, [strict])
    await world.run(1000)
  }
  expect(views(world)).toEqual([1, 1, 1, 1])
  expect(world.check()).toEqual([])
})

test('11: the leader proposes only empty blocks: it is replaced and the transaction commits', async () => {
  const { world, a, d } = scene({ corrupt: [A] })
  censoring(world, a)
  const client = world.watch(d, 'quorum:3')
  await world.start()

  await commitsAgain(world, [client])
  expect(firstCause(d)).toBe('censorship')
  expect(world.check()).toEqual([])
})

test('13: everyone is partitioned for a day: commits resume within one capped timeout of healing', async () => {
  const { world } = scene()
  const clients = ['quorum:4', 'sync:10ms', 'final:4'].map((rule) => world.watch(world.nodes[1], rule))
  await world.start()
  await commitsAgain(world, clients)

  for (const [index, node] of world.nodes.entries()) world.links.cut([node], world.nodes.slice(index + 1))
  await world.run(DAY_MS)
  world.links.mend()

  const { timing, delayMs } = world.setup
  await commitsAgain(world, clients, timing.timeoutCapMs + 10 * delayMs[1])
  expect(world.check()).toEqual([])
})

test.each([
  {
    act: 'signs a header far ahead with an invented parent',
    changes: { height: 1000, parentHash: 'ab'.repeat(32) },
  },
  { act: 'dates a block next year', changes: { timeMs: GENESIS_TIME_MS + 365 * DAY_MS } },
])('15: the leader $act, then leads normally: sync goes on and nothing expires', async ({ changes }) => {
  const { world, a, d } = scene({ corrupt: [A] })
  const client = world.watch(d, 'sync:10ms')
  const forger = await Forger.of(world)
  await world.start()
  await commitsAgain(world, [client])
  const dropped = []
  for (const node of world.honest) node.api.events.on('dropped', (id) => dropped.push(id))

  a.pause()
  const pending = world.honest.map((node) => node.submit(`${node.id}=1`))
  const forged = forger.sendBlock(forger.propose(1, idOf(d.api.blocks.head.header), changes), world.honest)
  await world.run(100)
  a.resume()

  await reach(world, () => pending.every((id) => client.hasCommitted(id)))
  await world.run(1500)
  await commitsAgain(world, [client])
  expect(world.transcript.honestVotes(forged)).toEqual([])
  expect(dropped).toEqual([])
  expect(world.check()).toEqual([])
})

function fillingBlocks(world, node) {
  const ownTx = () => {
    const tx = {
      nonce: world.random.bytes(16),
      expiresAtMs: GENESIS_TIME_MS + 60_000,
      payload: Buffer.from('own=1'),
    }
    return { id: txId(tx), tx }
  }
  building(node, () => Array.from({ length: world.chain.genesis.params.blockTxsMax }, ownTx))
}

test.each([
  { act: 'fills every block with its own transactions', behave: fillingBlocks, cause: 'censorship' },
  { act: 'sends headers and withholds their bodies', behave: withholdingBodies, cause: 'timeout' },
])('16: the leader $act: it is replaced', async ({ behave, cause }) => {
  const { world, a, d } = scene({ corrupt: [A], params: { blockTxsMax: 4 } })
  behave(world, a)
  const client = world.watch(d, 'quorum:3')
  await world.start()

  await commitsAgain(world, [client])
  expect(firstCause(d)).toBe(cause)
  expect(world.check()).toEqual([])
})

test('17: an honest leader is offered three times what the chain can carry: no view change', async () => {
  const mempool = { txsMax: 256, bytesMax: 1024 * 1024 }
  const { world, b } = scene({ params: { blockTxsMax: 4 }, delayMs: [20, 25], mempool })
  const strict = world.watch(b, 'quorum:4')
  await world.start()
  let offered = 0
  let carried = 0
  b.api.events.on('certified', (_, ids) => {
    carried += ids.length
  })

  world.every(1.9, () => {
    world.nodes[offered % 4].submit(`k${offered % 16}=${offered++}`)
    return true
  })
  await world.run(8 * world.setup.timing.censorshipMs)

  expect(carried).toBeGreaterThan(1000)
  expect(offered / carried).toBeGreaterThan(3)
  expect(views(world)).toEqual([1, 1, 1, 1])
  expect(strict.height).toBeGreaterThan(b.api.blocks.head.height - 4)
  expect(world.check()).toEqual([])
})

test('17: an honest leader whose full blocks would outlast the timeout makes them smaller: no view change', async () => {
  const TX_MS = 2
  const { world, b } = scene({
    gossip: false,
    params: { blockTxsMax: 4096 },
    timing: DEFAULT_TIMING,
    mempool: { txsMax: 2000, bytesMax: 1e6 },
  })
  // The validators' time to check a block shows as late votes, which no repair may bring sooner.
  tampering(world, (packet) => {
    if (packet.content.type === 'response') packet.delayMs = LOST
    if (packet.content.type !== 'vote') return
    packet.delayMs += TX_MS * (packet.from.api.blocks.get(packet.content.vote.block)?.header.txCount ?? 0)
  })
  const strict = world.watch(b, 'quorum:4')
  await world.start()

  const ids = Array.from({ length: 6000 }, (_, index) =>
    world.nodes[index % 4].submit(`k${index % 16}=${index}`),
  )
  await reach(
    world,
    () => strict.hasCommitted(ids.at(-1)) && world.nodes.every(({ api }) => api.status().mempool.txs === 0),
    30_000,
  )

  expect(views(world)).toEqual([1, 1, 1, 1])
  expect(world.check()).toEqual([])
})
