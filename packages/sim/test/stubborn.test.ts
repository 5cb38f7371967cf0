/** Adversaries that send nothing invalid, and aim at the node's own bookkeeping. */
import { txId } from '@flexbft/core'
import { expect, test } from 'vitest'
import { building, filtering, tampering } from '../src/adversaries/behaviours.js'
import { GENESIS_TIME_MS } from '../src/world/setup.js'
import { A, B, commitsAgain, reach, scene } from './support/scenes.js'

const isDecoy = (tx) => tx === undefined || Buffer.from(tx.payload).includes('decoy')

test('a censor that keeps the overdue queue full of its own transactions is replaced', async () => {
  const { world, a, d } = scene({ corrupt: [A], params: { blockTxsMax: 8 } })
  const decoys = []
  let made = 0
  building(a, () => decoys.splice(0, 8))
  filtering(a, (message) => (message.type === 'txs' && !isDecoy(message.txs[0]) ? undefined : message))
  const client = world.watch(d, 'quorum:3')
  await world.start()

  const topUp = () => {
    const txs = Array.from({ length: Math.max(0, 64 - decoys.length) }, () => ({
      nonce: new Uint8Array(16),
      expiresAtMs: GENESIS_TIME_MS + 60_000,
      payload: Buffer.from(`decoy${made++}=1`),
    }))
    decoys.push(...txs.map((tx) => ({ id: txId(tx), tx })))
    for (const node of world.honest) world.network.inject(a, node, { type: 'txs', txs, overdue: true })
    if (d.view === 1) world.clock.after(10, topUp)
  }
  a.submit('wakes=the leader')
  topUp()

  await commitsAgain(world, [client], 4000)
  expect(d.api.status().viewChanges[0].cause).toBe('censorship')
  expect(world.check()).toEqual([])
})

test('a peer that drips one block at a time does not hold up catch-up', async () => {
  const { world, a, b, c, d } = scene({ corrupt: [A], leaders: [B] })
  const bold = world.watch(b, 'quorum:3')
  await world.start([a, b, c])
  while (bold.height < 400) await commitsAgain(world, [bold])

  let dripped = 0
  tampering(world, (packet) => {
    const { from, to, content } = packet
    if (from !== a || to !== d || content.response?.type !== 'blocks') return
    dripped++
    packet.delayMs = 1400
    packet.content = {
      ...content,
      response: { ...content.response, blocks: content.response.blocks.slice(0, 1) },
    }
  })
  d.start()

  await reach(world, () => d.engine?.blocks.head.height > 400, 2000)
  expect(dripped).toBeGreaterThan(0)
})
