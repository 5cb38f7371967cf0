/** Execution 20, and the honest leaders that must not be taken for it. */
import { DEFAULT_TIMING } from '@flexbft/core'
import { describe, expect, test } from 'vitest'
import { building, tampering } from '../src/adversaries/behaviours.js'
import { LOST } from '../src/world/links.js'
import { GENESIS_TIME_MS } from '../src/world/setup.js'
import { A, commitsAgain, scene } from './support/scenes.js'

const timing = DEFAULT_TIMING
const mempool = { txsMax: 8192, bytesMax: 16 << 20 }
const poolOf = (node) => node.engine.replica.flow.txs.pool
const isOwn = ({ source }) => source === undefined

function every(world, intervalMs, task) {
  let count = 0
  world.every(intervalMs, () => {
    task(count++)
    return true
  })
}

/** Sends transactions to the nodes in turn, and returns the honest nodes' views afterwards. */
async function viewsUnderLoad(world, nodes, { everyMs = 50, forMs = 30_000 } = {}) {
  await world.start()
  let count = 0
  let isOver = false
  world.every(everyMs, () => {
    nodes[count % nodes.length].submit(`k${count % 16}=${count}`)
    return ++count > 0 && !isOver
  })
  await world.runUntil(() => world.honest.every(({ view }) => view > 1), forMs)
  isOver = true
  return world.honest.map(({ view }) => view)
}

function delaying(world, node, delayMs, types) {
  tampering(world, (packet) => {
    if (packet.from !== node) return
    if (types.includes(packet.content.type)) packet.delayMs += delayMs
    if (packet.content.type === 'response') packet.delayMs = LOST
  })
}

/** The node's clock runs on while it executes a block, and it does nothing else until the world has caught up. */
function costing(world, node, txMs) {
  const honest = node.execution
  const spend = (txCount) => {
    node.workMs += txCount * txMs
    node.pause()
    world.clock.after(txCount * txMs, () => node.resume())
  }
  node.execution = Object.assign(Object.create(honest), {
    build: (...args) => {
      const built = honest.build(...args)
      spend(built.block.txCount)
      return built
    },
    validate: (state, header, ...rest) => {
      spend(header.txCount)
      return honest.validate(state, header, ...rest)
    },
  })
}

describe('20: a leader is replaced when it', () => {
  const overdueOnly = (_, node) => building(node, (txs) => txs.filter(({ queue }) => queue === 'overdue'))
  const oneAtATime = (_, node) => building(node, (txs) => txs.slice(0, 1))
  const late = (delayMs, types) => (world, node) => delaying(world, node, delayMs, types)

  test.each([
    ['is as slow as the timeout allows', late(1900, ['proposal', 'block']), [1, 2, 3]],
    ['takes half the timeout', late(1000, ['proposal', 'block']), [1, 2, 3]],
    ['is slow, and only one node has transactions', late(1800, ['proposal', 'block']), [3]],
    ['sends each header at once and its body late', late(1800, ['block']), [1, 2, 3]],
    ['includes only overdue transactions', overdueOnly, [1, 2, 3]],
    ['includes only overdue transactions, and only one node has any', overdueOnly, [2]],
    ['includes only overdue transactions, and only an observer has any', overdueOnly, [4]],
  ])('%s', async (_, behave, slots) => {
    const { world, a, b } = scene({ corrupt: [A], observers: 1, timing })
    behave(world, a)
    const client = world.watch(b, 'quorum:3')
    const nodes = slots.map((slot) => world.nodes[slot])

    expect(await viewsUnderLoad(world, nodes)).toEqual([2, 2, 2, 2])
    expect(b.api.status().viewChanges[0].cause).toBe('censorship')
    await commitsAgain(world, [client])
    expect(world.check()).toEqual([])
  })

  test('hides behind a few transactions of its own, and takes the others only when they are overdue', async () => {
    const { world, a, b, c, d } = scene({ corrupt: [A], timing, mempool })
    building(a, () => [...poolOf(a).in('overdue'), ...[...poolOf(a).in('fresh')].filter(isOwn).slice(0, 40)])
    delaying(world, a, 400, ['proposal', 'block'])
    every(world, 5, (count) => a.submit(`own=${count}`))
    expect(await viewsUnderLoad(world, [b, c, d], { everyMs: 10 })).toEqual([2, 2, 2])
  })

  test('is slow, and pads each block with 400 kB', async () => {
    const { world, a, b, c, d } = scene({ corrupt: [A], timing, mempool })
    delaying(world, a, 1900, ['proposal', 'block'])
    every(world, 280, (count) => a.submit(`own=${count}${'x'.repeat(60_000)}`))
    expect(await viewsUnderLoad(world, [b, c, d])).toEqual([2, 2, 2])
  })

  test.each([[[1, 2, 3]], [[2]]])(
    'waits only before blocks with transactions (from nodes %j)',
    async (slots) => {
      const { world, a } = scene({ corrupt: [A], timing })
      building(a, () => (a.api.blocks.head.height % 2 === 0 ? poolOf(a).all() : []))
      tampering(world, (packet) => {
        const { from, content } = packet
        if (from === a && content.type === 'response') packet.delayMs = LOST
        if (from === a && content.proposal?.header.height % 2 === 1) packet.delayMs += 1850
      })
      const nodes = slots.map((slot) => world.nodes[slot])
      expect(await viewsUnderLoad(world, nodes)).toEqual([2, 2, 2])
    },
  )

  test('runs fast and takes one transaction at a time', async () => {
    const { world, a, b, c, d } = scene({ corrupt: [A], timing, delayMs: [40, 50] })
    oneAtATime(world, a)
    expect(await viewsUnderLoad(world, [b, c, d], { everyMs: 20, forMs: 9000 })).toEqual([2, 2, 2])
  })
})

describe('an honest leader stays', () => {
  test.each([
    ['over links of 600 ms', { delayMs: [550, 600] }],
    ['over links of anything from 20 to 600 ms', { delayMs: [20, 600] }],
    ['when every synced write takes 600 ms', { syncWriteMs: [550, 600] }],
  ])('%s', async (_, setup) => {
    const { world } = scene({ timing, ...setup })
    expect(await viewsUnderLoad(world, world.nodes, { forMs: 60_000 })).toEqual([1, 1, 1, 1])
  })

  test('when the links grow long in the middle of its view', async () => {
    const { world } = scene({ timing })
    tampering(world, (packet) => {
      if (world.clock.nowMs > 3000) packet.delayMs += 700
    })
    expect(await viewsUnderLoad(world, world.nodes)).toEqual([1, 1, 1, 1])
  })

  const txOf = (world, text, lifeMs) => ({
    nonce: world.random.bytes(16),
    payload: Buffer.from(text),
    expiresAtMs: GENESIS_TIME_MS + Math.floor(world.clock.nowMs) + lifeMs,
  })
  const send = (node, txs) => node.engine.onMessage({ type: 'txs', txs, overdue: false }, 'stranger')

  test('when a stranger keeps sending it transactions that are committed already', async () => {
    const { world, a } = scene({ timing, mempool, delayMs: [40, 50] })
    const old = Array.from({ length: 500 }, (_, index) => txOf(world, `s=${index}`, 200_000))
    every(world, 100, () => send(a, old))
    expect(await viewsUnderLoad(world, world.nodes, { everyMs: 20, forMs: 12_000 })).toEqual([1, 1, 1, 1])
  })

  test('when its clock is slow, and a stranger sends the others transactions with the latest expiry', async () => {
    const { world, a, b, c, d } = scene({ timing, mempool })
    a.clockErrorMs = -500
    every(world, 200, (count) => {
      const txs = [txOf(world, `s=${count}`, world.chain.txWindowMs)]
      for (const node of [b, c, d]) send(node, txs)
    })
    expect(await viewsUnderLoad(world, world.nodes, { everyMs: 100, forMs: 20_000 })).toEqual([1, 1, 1, 1])
  })

  test('when every transaction takes 15 ms to execute', async () => {
    const { world } = scene({ timing, mempool })
    for (const node of world.nodes) costing(world, node, 15)
    expect(await viewsUnderLoad(world, world.nodes, { everyMs: 10, forMs: 20_000 })).toEqual([1, 1, 1, 1])
  })

  test('when it alone is 200 ms from everyone', async () => {
    const { world, a } = scene({ timing })
    tampering(world, (packet) => {
      if (packet.from === a || packet.to === a) packet.delayMs += 200
    })
    expect(await viewsUnderLoad(world, world.nodes)).toEqual([1, 1, 1, 1])
  })

  test('when each block takes every validator over a second to check', async () => {
    const { world } = scene({ timing, gossip: false })
    tampering(world, (packet) => {
      if (packet.content.type === 'response') packet.delayMs = LOST
      if (packet.content.type === 'vote') packet.delayMs += 1200
    })
    expect(await viewsUnderLoad(world, world.nodes)).toEqual([1, 1, 1, 1])
  })
})
