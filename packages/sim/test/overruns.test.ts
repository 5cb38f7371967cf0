/** Blocks on which the app runs out of time. */
import { DEFAULT_TIMING, type Header, type Message, type Proposal } from '@flexbft/core'
import { expect, test } from 'vitest'
import { filtering } from '../src/adversaries/behaviours.js'
import { Forger } from '../src/adversaries/forger.js'
import { A, B, C, commitsAgain, D, PATIENT, reach, scene, sent, votersOf } from './support/scenes.js'

/** `spentMs` gives the time that the node loses on a block before it gives up, or undefined if it finishes. */
function overrunning(world, node, spentMs) {
  const honest = node.execution
  node.execution = Object.assign(Object.create(honest), {
    validate: (state, header, body, wasChecked, isCertified) => {
      const timeMs = spentMs(header, isCertified)
      if (timeMs === undefined) return honest.validate(state, header, body, wasChecked, isCertified)
      if (timeMs > 0) {
        node.workMs += timeMs
        node.pause()
        world.clock.after(timeMs, () => node.resume())
      }
      return { valid: false, overran: true, reason: 'out of time' }
    },
  })
}

test.each([
  ['once', false],
  ['again and again', true],
])('a leader that sends an endless block %s is replaced', async (_, repeats) => {
  const { world, a, b, c, d } = scene({ corrupt: [A], timing: DEFAULT_TIMING })
  const isEndless = (header) => header.view === 1 && header.txCount > 0
  for (const node of [b, c, d]) {
    let tries = 0
    const limitMs = () => Math.min(4000 * 2 ** tries++, DEFAULT_TIMING.timeoutCapMs)
    overrunning(world, node, (header) => (isEndless(header) ? limitMs() : undefined))
  }
  let endless: Message | undefined
  filtering(a, (message) => {
    if (message.type === 'block' && isEndless(message.proposal.header)) endless = message
    return message.type === 'blame' ? undefined : message
  })
  world.every(200, () => {
    if (endless !== undefined) for (const node of [b, c, d]) world.network.inject(a, node, endless)
    return repeats
  })
  const client = world.watch(b, 'quorum:3')
  await world.start()
  await world.run(3000)

  await commitsAgain(world, [client], 60_000)
  expect(b.view).toBe(2)
  expect(world.check()).toEqual([])
})

test('a block that overran everywhere is tried again in its view', async () => {
  const { world, b, c, d } = scene({ timing: PATIENT })
  for (const node of [b, c, d]) {
    let tries = 0
    overrunning(world, node, (header) => (header.txCount > 0 && tries++ === 0 ? 0 : undefined))
  }
  const client = world.watch(b, 'quorum:4')
  await world.start()
  await world.run(3000)

  await commitsAgain(world, [client])
  expect(b.view).toBe(1)
})

test('a validator signs nothing for a block that overruns, and executes it once it is certified', async () => {
  const { world, b, d } = scene()
  let slow: Header | undefined
  let tries = 0
  overrunning(world, d, (header, isCertified) => {
    if (header.txCount === 0) return undefined
    slow ??= header
    return isCertified && ++tries > 2 ? undefined : 0
  })
  const others = ['quorum:3', 'sync:100ms'].map((rule) => world.watch(b, rule))
  const strict = ['quorum:4', 'final:4', 'sync:100ms'].map((rule) => world.watch(d, rule))
  await world.start()

  const id = b.submit('slow=1')
  await reach(world, () => others.every((client) => client.hasCommitted(id)))
  const block = b.api.blocks.head
  expect(d.api.blocks.head.height).toBeLessThan(slow.height)
  expect(votersOf(world, block)).not.toContain(D)

  await reach(world, () => strict.every((client) => client.hasCommitted(id)), 20_000)
  expect(b.view).toBe(1)
  expect(world.check()).toEqual([])
})

test('a rival block that overruns still stops the attestations', async () => {
  const { world, b, c, d } = scene({ corrupt: [A], timing: PATIENT })
  const forger = await Forger.of(world)
  let rival: Proposal | undefined
  for (const node of [b, c, d])
    overrunning(world, node, ({ timeMs }) => (timeMs === rival?.header.timeMs ? 0 : undefined))
  const [quick, slow] = ['quorum:3', 'sync:200ms'].map((rule) => world.watch(b, rule))
  await world.start()
  await world.run(1000)
  const id = b.submit('first=1')
  await reach(world, () => quick.hasCommitted(id))

  const { proposal } = b.api.blocks.head
  rival = forger.resign(proposal, { timeMs: proposal.header.timeMs + 7 })
  forger.sendBlock(rival, [c])
  await world.run(1000)
  expect(b.view).toBe(2)
  const attested = [B, C, D].flatMap((validator) => sent(world, validator, 'attestation'))
  expect(attested.filter(({ block }) => block.view === 1 && block.height >= rival.header.height - 1)).toEqual(
    [],
  )
  await commitsAgain(world, [slow])
  expect(world.check()).toEqual([])
})

test.each([1, 3])('%i refusals that are slow to confirm still end in rejections', async (count) => {
  const { world, b } = scene()
  b.filters.add((message) => (message.type === 'txs' ? undefined : message))
  b.execution = Object.assign(Object.create(b.execution), {
    trial: (_state, _block, txs) => {
      b.workMs += 80
      return txs.map(({ id }) => ({ id, kind: 'refused', reason: 'it loops' }))
    },
  })
  await world.start()
  const ids = Array.from({ length: count }, (_, index) => b.submit(`spin=${index}`))

  await reach(world, () => ids.every((id) => b.api.poolStatus(id).status !== 'pending'), 30_000)
  for (const id of ids) expect(b.api.poolStatus(id)).toEqual({ status: 'rejected', reason: 'it loops' })
})
