/** Gossip through the production bundler. */
import { buildSync } from 'esbuild'
import { expect, test } from 'vitest'
import { filtering, tampering } from '../src/adversaries/behaviours.js'
import { Forger } from '../src/adversaries/forger.js'
import { B, commitsAgain, D, scene } from './support/scenes.js'

function bundlesOf(world) {
  const sent = []
  tampering(world, ({ from, to, content }) => {
    if (content.type === 'bundle') sent.push({ from, to, atMs: world.clock.nowMs })
  })
  return sent
}

/** An observer whose one peer is D. */
function withObserver(setup) {
  const parts = scene({ observers: 1, ...setup })
  const observer = parts.world.nodes[4]
  for (const node of [parts.a, parts.b, parts.c]) parts.world.links.remove(observer, node)
  const heard = []
  observer.events.on('received', (message) => heard.push(message))
  return { ...parts, observer, heard }
}

test('an observer commits from bundles alone, across a missing link and a crash, the same way each time', async () => {
  const run = async () => {
    const trace = []
    const { world, a, d, observer } = withObserver({ bundled: true, trace: (line) => trace.push(line) })
    world.links.remove(a, d)
    tampering(world, (packet) => {
      if (packet.to === observer)
        expect(['bundle', 'neighbours', 'request', 'response', 'final-interest']).toContain(
          packet.content.type,
        )
    })
    const clients = ['quorum:4', 'final:4'].map((rule) => world.watch(observer, rule))
    await world.start()
    await commitsAgain(world, clients)
    d.crash()
    await world.run(300)
    d.start()
    await commitsAgain(world, clients)
    expect(world.check()).toEqual([])
    return trace
  }
  expect(await run()).toEqual(await run())
})

test('fully linked validators send spare bundles, and prompt ones once a link is cut', async () => {
  const { world, a, d } = scene({ bundled: true })
  const sent = bundlesOf(world)
  const turnsOfA = () => new Set(sent.splice(0).flatMap(({ from, atMs }) => (from === a ? atMs : []))).size
  await world.start()
  await world.run(1000)
  turnsOfA()
  await world.run(6000)
  expect(turnsOfA()).toBeLessThanOrEqual(2)

  world.links.cut([a], [d])
  await world.run(1000)
  expect(turnsOfA()).toBeGreaterThan(6)
})

test("a corrupt node's filters apply to the bundles that it makes and forwards", async () => {
  const { world, d, heard } = withObserver({ bundled: true, corrupt: [D] })
  filtering(d, (message) => (message.type === 'vote' ? undefined : message))
  await world.start()
  await world.run(1000)

  const types = heard.map(({ type }) => type)
  expect(types).toContain('proposal')
  expect(types).not.toContain('vote')
})

test.each([false, true])(
  'injected gossip is forwarded if valid, and else is an offence (bundled: %s)',
  async (bundled) => {
    const { world, a, b, d, heard } = withObserver({ bundled, corrupt: [B] })
    const forger = await Forger.of(world)
    filtering(b, () => undefined)
    await world.start()
    await world.run(100)
    const blame = { view: 1, cause: 'timeout' }
    const valid = { type: 'blame', blame: { ...blame, ...forger.sign(B, { type: 'blame', ...blame }) } }
    const forged = { type: 'blame', blame: { ...valid.blame, signer: D } }

    expect(() => world.network.injectGossip(a, d, valid)).toThrow('is honest')
    for (const message of [forged, valid]) world.network.injectGossip(b, d, message)
    await world.run(100)
    expect(heard.filter(({ type }) => type === 'blame')).toEqual([valid])
    expect(world.counts['messages rejected']).toBe(1)
    expect(world.check()).toEqual([])
  },
)

test('the simulator loads no libp2p', () => {
  const entry = new URL('../src/index.ts', import.meta.url).pathname
  const { metafile } = buildSync({
    entryPoints: [entry],
    bundle: true,
    write: false,
    metafile: true,
    platform: 'node',
    format: 'esm',
    external: ['classic-level', 'sodium-native'],
  })
  const inputs = Object.keys(metafile.inputs)
  expect(inputs).toContainEqual(expect.stringContaining('messages/bundler.ts'))
  expect(inputs.filter((path) => path.includes('libp2p'))).toEqual([])
})
