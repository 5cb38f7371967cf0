import { sha256 } from '@flexbft/core'
import { expect, test, vi } from 'vitest'
import { tampering } from '../src/adversaries/behaviours.js'
import { Split } from '../src/adversaries/split.js'
import { LOST } from '../src/world/links.js'
import { A, B, commitsAgain, PATIENT, puppetScene, reach, scene, valueAt } from './support/scenes.js'

vi.setConfig({ testTimeout: 600_000 })

/** How many values can be reached from an engine, its store included. The simulator's own parts are left out. */
function footprint(node) {
  const seen = new Set([node.verifier, node.api.chain])
  let values = 0
  for (const queue = [node.api]; queue.length > 0; values++) {
    const value = queue.pop()
    if (typeof value !== 'object' || value === null || seen.has(value) || ArrayBuffer.isView(value)) continue
    seen.add(value)
    for (const part of value instanceof Map || value instanceof Set ? value : Object.values(value))
      queue.push(part)
  }
  return values
}

const diskBytes = ({ disks }) =>
  [...disks.chain.entries, ...disks.state.entries, ...disks.state.files.contents].reduce(
    (sum, [key, value]) => sum + key.length + value.length,
    0,
  )

test('a validator that signs endless views, heights and blames grows no memory or disk without bound', async () => {
  const { world, b, c, d, forger, genesis } = await puppetScene({ corrupt: [A], timing: PATIENT })
  world.links.cut([b], [c, d])
  const lock = { block: genesis, votes: [] }
  const evidence = { lock, entry: null, proposal: null, equivocation: null }
  const signed = (type, fields) => ({ ...fields, ...forger.sign(A, { type, ...fields }) })
  let accepted = 0
  b.events.on('received', (_, verdict) => {
    if (verdict === 'accept') accepted++
  })

  const flood = async (from, to) => {
    for (let count = from; count < to; count++) {
      const hash = sha256(Buffer.from(String(count)))
      const view = count
      const messages = [
        { type: 'blame', blame: signed('blame', { view, cause: 'timeout' }) },
        { type: 'status', status: { ...signed('status', { view, lock: genesis }), lock } },
        {
          type: 'report',
          report: signed('report', { timeMs: count, challenge: hash, answers: [], evidence }),
        },
        { type: 'interest', durationMs: count, timeMs: count },
      ]
      const near = { view: 1 + (count % 8), height: 1 + (count % 1000), hash }
      for (const block of [near, { view, height: 1, hash }, { view: 1, height: count, hash }]) {
        for (const type of ['vote', 'final']) messages.push({ type, vote: signed(type, { block }) })
        messages.push({
          type: 'attestation',
          attestation: signed('attestation', { block, durationMs: count }),
        })
      }
      for (const message of messages) forger.send(message, [b])
      forger.sendBlock(forger.propose(1, genesis), [b])
      // Slowly enough to stay within the allowance of a peer, so that what is kept has to bound itself.
      await world.run(25)
    }
    await world.run(1100)
    return { values: footprint(b), bytes: diskBytes(b), accepted }
  }

  const full = await flood(1, 1200)
  const later = await flood(1200, 3600)
  expect(later.accepted - full.accepted).toBeGreaterThan(3 * 2400)
  // Anything kept for each round would add 2400 values, or bytes, at least.
  expect(later.values - full.values).toBeLessThan(600)
  expect(later.bytes - full.bytes).toBeLessThan(600)
  expect(b.view).toBe(1)
  expect(world.check()).toEqual([])
})

const altering = (change) => (response) => ({ ...response, blocks: response.blocks.map(change) })

test.each([
  { act: 'claims to have nothing', answer: () => ({ type: 'blocks', blocks: [], baseHeight: 1 }) },
  { act: 'claims to begin far ahead', answer: () => ({ type: 'blocks', blocks: [], baseHeight: 1e9 }) },
  { act: 'stalls', answer: () => undefined },
  {
    act: 'serves false bodies',
    answer: altering((block) => ({ ...block, body: Uint8Array.of(9) })),
    isOffence: true,
  },
  {
    act: 'serves false headers',
    answer: altering((block) => ({
      ...block,
      proposal: { ...block.proposal, header: { ...block.proposal.header, timeMs: 1 } },
    })),
    isOffence: true,
  },
  { act: 'serves blocks without their votes', answer: altering((block) => ({ ...block, votes: [] })) },
])('a peer that $act in catch-up only loses its turn', async ({ answer, isOffence = false }) => {
  const { world, a, b, c, d } = scene({ corrupt: [A], leaders: [B] })
  const [bold, strict] = [world.watch(b, 'quorum:3'), world.watch(d, 'quorum:4')]
  await world.start([a, b, c])
  while (bold.height < 50) await commitsAgain(world, [bold])

  let asked = 0
  tampering(world, (packet) => {
    const { from, to, content } = packet
    if (from !== a || to !== d) return
    // The fastest peer is the one that is asked first.
    packet.delayMs = 0
    if (content.response?.type !== 'blocks') return
    asked++
    const response = answer(content.response)
    if (response === undefined) packet.delayMs = LOST
    else packet.content = { type: 'response', response }
  })
  d.start()

  await reach(world, () => strict.height > 50, 3000)
  expect(asked).toBeGreaterThan(0)
  expect(world.counts['messages rejected'] > 0).toBe(isOffence)
  expect(world.check()).toEqual([])
})

test('the state on disk follows onto a lower fork, which would otherwise pile up in memory', async () => {
  const { world, c, d } = scene({ corrupt: [A, B], twins: [A, B], store: { settleBlocks: 1 } })
  const split = new Split(world, [c])
  const one = world.watch(c, 'quorum:3')
  const strict = world.watch(c, 'quorum:4')
  // Side two loses its first view, and so outranks side one with few blocks.
  tampering(world, (packet) => {
    if (
      split.two.includes(packet.from) &&
      packet.from.view === 1 &&
      ['vote', 'response'].includes(packet.content.type)
    )
      packet.delayMs = LOST
  })

  await split.begin()
  await reach(world, () => d.api.blocks.head.view > 1, 3000)
  while (one.height < 70) await commitsAgain(world, [one])
  await split.overtake(1000)
  const before = c.store.state.settled.height
  expect(d.api.blocks.head.height).toBeLessThan(before - 20)

  split.meet()
  await reach(world, () => c.store.state.settled.height < before)
  await commitsAgain(world, [strict, one])
  expect(world.check()).toEqual([])
})

test('a fork deeper than state retention is rebuilt by replay', async () => {
  const store = { stateRetentionBlocks: 2, settleBlocks: 1 }
  const { world, c, d } = scene({ corrupt: [A, B], twins: [A, B], store })
  const split = new Split(world, [c])
  const [one, two] = [c, d].map((node) => world.watch(node, 'quorum:3'))
  const strict = world.watch(c, 'quorum:4')

  await split.begin()
  d.submit('only=two')
  while (one.height < 70) for (const client of [one, two]) await commitsAgain(world, [client])
  await split.overtake(1000)
  expect(c.store.state.oldestHeight).toBeGreaterThan(60)
  expect(valueAt(c, 'only')).toBe(null)

  split.meet()
  await commitsAgain(world, [strict, one])
  expect(one.reverts).toBe(1)
  expect(valueAt(c, 'only')).toBe('two')
  expect(world.check()).toEqual([])
})
