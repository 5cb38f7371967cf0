/** The same keys are few in the first epoch and many in the second, where a rule must bear its bound and no more. */
import { expect, test } from 'vitest'
import { Split } from '../src/adversaries/split.js'
import { safeEpochCount } from '../src/checks/epoch-judge.js'
import { E, epochScene } from './support/epochs.js'
import { A, B, C, D, PATIENT, reach } from './support/scenes.js'

async function attack(rule, faults) {
  const corrupt = [A, B, C, D].slice(0, faults)
  const { world, change, inEpoch } = epochScene({
    powers: [1, 1, 1, 1, 20],
    corrupt,
    twins: corrupt,
    spares: 0,
    observers: 1,
    // Final votes reach a node outside the set only by gossip.
    gossip: rule.startsWith('final'),
    encode: false,
    delayMs: [4, 5],
    timing: { ...PATIENT, heartbeatMs: 100 },
  })
  const twins = corrupt.map((key) => world.nodesOf(key)[1])
  const originals = world.nodes.filter((node) => !twins.includes(node))
  const [heavy, observer] = [world.nodes[E], world.nodes.at(-1)]
  const clients = [heavy, observer].map((node) => world.follow(node, rule))
  await world.start(originals)
  // A leads the second epoch's first view.
  change(heavy, [C, D, A, B], [A, B, C, D, E])
  await inEpoch(originals, 1)
  await reach(world, () => clients.every(({ epoch }) => epoch.number === 1))

  for (const [index, twin] of twins.entries()) {
    const original = world.nodes[corrupt[index]]
    original.crash(() => 0)
    twin.disks = original.disks.crash(() => 0)
  }
  // Side two gets just the honest validators that it needs to certify a fork.
  const honest = world.nodes.slice(faults, E)
  const split = new Split(
    world,
    [heavy, ...honest.slice(Math.max(0, 3 - faults))],
    rule.startsWith('sync') ? 20 : undefined,
  )
  world.links.cut([heavy], [observer])
  await world.start()
  split.one.at(-faults).submit('side=one')
  split.two.at(-faults).submit('side=two')
  await world.run(1000)
  await split.overtake(1000)
  split.meet()
  await world.run(2000)

  const blocks = clients.flatMap(({ commits }) => commits.map(({ block }) => block))
  expect(world.check()).toEqual([])
  return {
    conflict: blocks.some((one) => blocks.some((other) => world.transcript.conflict(one, other))),
    safeEpochs: Math.max(
      ...clients.map((client) =>
        safeEpochCount(world, world.links, { ...client, asked: boundOf(client.asked) }),
      ),
    ),
  }
}

/** `sync` has the bound of `quorum:100%`, and the split keeps honest validators within its Δ. */
const boundOf = (rule) => (rule.kind === 'sync' ? { kind: 'quorum', share: 'n' } : rule)

test.each([
  ['quorum:qr', 1],
  ['quorum:100%', 2],
  ['sync:20ms', 2],
  ['final:qr', 1],
  ['final:100%', 3],
])('in a later epoch, %s withstands %i faults and falls to one more', async (rule, safeTo) => {
  expect(await attack(rule, safeTo)).toEqual({ conflict: false, safeEpochs: 2 })
  expect(await attack(rule, safeTo + 1)).toEqual({ conflict: true, safeEpochs: 1 })
})
