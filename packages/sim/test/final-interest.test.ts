/** Final votes are signed often only while somebody may be waiting for them. */
import { DEFAULT_TIMING, INTEREST_LEASE_MS, parseRule } from '@flexbft/core'
import { expect, test } from 'vitest'
import { B, D, scene, sent } from './support/scenes.js'

/** The chain has a new commit for every final vote that could be signed. D and the observer are not linked to B. */
async function busyScene(setup = {}) {
  const parts = scene({ timing: { ...DEFAULT_TIMING, heartbeatMs: 190 }, observers: 1, ...setup })
  const { world, a, b, c, d } = parts
  const observer = world.nodes[4]
  for (const node of [a, b, c]) world.links.remove(observer, node)
  world.links.remove(b, d)
  await world.start()
  await world.run(600)

  const finalVotesIn = async (durationMs) => {
    const before = sent(world, B, 'final').length
    await world.run(durationMs)
    return sent(world, B, 'final').length - before
  }
  return { ...parts, observer, finalVotesIn, rule: parseRule('final:4', world.chain) }
}

test('a client three links away gets final votes at once, and they grow rare after it has left', async () => {
  const { world, observer, finalVotesIn, rule } = await busyScene()
  expect(await finalVotesIn(2100)).toBe(1)
  await world.run(800)

  const { height } = observer.api.committed(parseRule('quorum:3', world.chain))
  expect(observer.api.committed(rule).height).toBeLessThan(height)
  const watch = observer.api.watch(rule)
  let readyHeight = 0
  void watch.ready.then(() => {
    readyHeight = observer.api.committed(rule).height
  })
  await world.run(100)
  expect(readyHeight).toBeGreaterThanOrEqual(height)

  await world.run(INTEREST_LEASE_MS)
  expect(await finalVotesIn(2100)).toBeGreaterThanOrEqual(9)
  watch.release()
  await world.run(INTEREST_LEASE_MS)
  expect(await finalVotesIn(2100)).toBe(1)
})

test('a node that cannot ask for final votes gets them often, from validators that it is not linked to', async () => {
  const { world, finalVotesIn } = await busyScene({ featureless: [D] })
  expect(await finalVotesIn(2100)).toBeGreaterThanOrEqual(9)
  expect(world.check()).toEqual([])
})

test('a flood of interests is passed on a few times at most, and no lease outlasts the limit', async () => {
  const { world, a, c, finalVotesIn } = await busyScene()
  let passedOn = 0
  world.links.observers.add(({ from, to, content }) => {
    if (from === a && to === c && content.type === 'final-interest') passedOn++
  })
  for (let leaseMs = 0; leaseMs < 1e6; leaseMs += 100)
    a.api.onMessage({ type: 'final-interest', leaseMs }, 'D')
  expect(passedOn).toBe(4)

  await world.run(INTEREST_LEASE_MS)
  expect(await finalVotesIn(2100)).toBe(1)
})
