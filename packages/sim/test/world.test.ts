/** The fakes keep the promises that the engine relies on, and the checkers notice what they are meant to. */
import { Executor, kv } from '@flexbft/app'
import { expect, test } from 'vitest'
import { patchedSources, VARIANTS } from '../../../scripts/sim/patches.mjs'
import { tampering } from '../src/adversaries/behaviours.js'
import { Forger } from '../src/adversaries/forger.js'
import { Clock, Phase } from '../src/world/clock.js'
import { signerOf, verifyChecksum } from '../src/world/keys.js'
import { A, assumptionHolds, B, commitsAgain, D, scene } from './support/scenes.js'

const checkers = (world) => [...new Set(world.check().map(({ checker }) => checker))]

test('promises run their course between events, and what waits for arrivals follows them after a pause', async () => {
  const clock = new Clock()
  const process = { state: 'paused', backlog: [] }
  const order = []
  const timer = async () => {
    clock.after(0, () => order.push('after arrivals'), process, Phase.afterArrivals)
    for (let depth = 0; depth < 100; depth++) await null
    order.push('timer')
  }
  clock.after(1, timer, process)
  clock.after(2, () => order.push('arrival'), process, Phase.arrival)
  clock.after(3, () => clock.resume(process))

  await clock.run(10, () => false)
  expect(order).toEqual(['timer', 'arrival', 'after arrivals'])
})

test('an observer with one peer commits under every rule, though two validators lack a link', async () => {
  const { world, a, b, c, d } = scene({ observers: 1, encode: true })
  const observer = world.nodes[4]
  for (const node of [a, b, c]) world.links.remove(observer, node)
  world.links.remove(a, d)
  const clients = ['quorum:4', 'sync:20ms', 'final:4'].map((rule) => world.watch(observer, rule))
  await world.start()

  await commitsAgain(world, clients)
  expect(world.check()).toEqual([])
})

test('slow, paused and restarted validators count as faults for sync', async () => {
  const { world, a, b, d } = scene({ corrupt: [A] })
  tampering(world, (packet) => {
    if (packet.from === d) packet.delayMs = 50
  })
  await world.start()
  await world.run(200)
  expect(assumptionHolds(world, 'sync:10ms')).toBe(true)

  b.pause()
  a.crash()
  expect(['sync:10ms', 'sync:50ms'].map((rule) => assumptionHolds(world, rule))).toEqual([false, true])
})

test('a congested link takes no direct copy, counts as lossy, and its sender is told', async () => {
  const { world, a, b, c } = scene({ gossip: false })
  await world.start()
  const message = { type: 'interest', durationMs: 7, timeMs: 1 }
  const heard = []
  for (const node of [b, c])
    node.events.on('received', (arrived) => arrived === message && heard.push(node.id))
  world.network.congested.add((from, to) => from === a && to === b)
  const transport = world.network.transportOf(a)

  expect(transport.broadcast(message)).toBe('the backlog to validator 1 is full')
  expect(transport.broadcast(message, b.id)).toBeUndefined()
  await world.run(50)
  expect(heard).toEqual(['C', 'C'])
  expect(world.links.worstDelayMs(a, b)).toBe(Number.POSITIVE_INFINITY)
})

test('no adversary can sign with an honest key', async () => {
  const { world } = scene({ corrupt: [A] })
  const forger = await Forger.of(world)
  const statement = { type: 'blame', view: 1, cause: 'timeout' }

  expect(() => forger.sign(B, statement)).toThrow('lacks the key')
  expect(world.verifier.accepts(statement, { ...forger.sign(A, statement), signer: B })).toBe(false)
})

test('the checkers notice an app that is wrong on every node alike', async () => {
  const { world, a } = scene()
  const wrong = { ...kv, execute: (state) => state.set('at', 'wrong') }
  for (const node of world.nodes) node.execution = new Executor(wrong, world.chain, verifyChecksum)
  const client = world.watch(a, 'quorum:4')
  await world.start()
  await commitsAgain(world, [client])

  expect(checkers(world)).toEqual(['state'])
})

test('the checkers notice an honest validator that signs twice, is accused, is refused or fails', async () => {
  const { world, a, b, c, d } = scene()
  await world.start()
  await world.run(200)
  const fromD = world.network.transportOf(d)
  const block = { view: 1, height: 1, hash: 'ab'.repeat(32) }

  fromD.send([a.id], {
    type: 'vote',
    vote: { block, ...d.verifier.sign({ type: 'vote', block }, D, signerOf(D)) },
  })
  fromD.send([b.id], { type: 'vote', vote: { block, signer: D, signature: '0'.repeat(128) } })
  c.disks.failWrites('no space left')
  await world.run(500)

  expect(checkers(world).sort()).toEqual(['contradiction', 'evidence', 'failure', 'honest-punished'])
})

test.each(Object.keys(VARIANTS))('the broken variant "%s" still applies to the source', (name) => {
  expect(patchedSources(name).size).toBeGreaterThan(0)
})

test.each([
  ['check', (engine) => engine.submit(Buffer.from('a=1'))],
  ['query', (engine) => engine.query(engine.stateAt(engine.blocks.head), 'a')],
])('an unexpected error from %s stops the engine, as one on any other way in does', async (method, call) => {
  const { world, b } = scene()
  const fail = () => {
    throw new Error('the disk is gone')
  }
  b.execution = Object.assign(Object.create(b.execution), { [method]: fail })
  await world.start()
  expect(() => call(b.api)).toThrow('the disk is gone')
  expect(world.violations).toMatchObject([{ checker: 'failure' }])
})
