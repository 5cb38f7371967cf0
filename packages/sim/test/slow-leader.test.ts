/** Execution 20, and the honest leaders that must not be taken for it. */
import { DEFAULT_TIMING } from '@flexbft/core'
import { describe, expect, test } from 'vitest'
import { building, tampering } from '../src/adversaries/behaviours.js'
import { LOST } from '../src/world/links.js'
import { A, commitsAgain, scene } from './support/scenes.js'

const timing = DEFAULT_TIMING

/** Sends transactions to the nodes in turn, and returns the honest nodes' views afterwards. */
async function viewsUnderLoad(world, nodes, { everyMs = 50, forMs = 30_000, payload = undefined } = {}) {
  await world.start()
  let count = 0
  let isOver = false
  world.every(everyMs, () => {
    nodes[count % nodes.length].submit(payload?.(count) ?? `k${count % 16}=${count}`)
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
    expect(b.ledger.status().viewChanges[0].cause).toBe('censorship')
    await commitsAgain(world, [client])
    expect(world.check()).toEqual([])
  })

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
