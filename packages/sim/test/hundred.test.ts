/** The paper's three example clients, on 100 real engines with `qr` = 70. */
import { expect, test } from 'vitest'
import { World } from '../src/world/world.js'
import { attack, BROKEN, equal, greetFirst, SAFE, SYNC } from './support/bounds.js'

const network = { powers: equal(100), quorum: 70 }
const TIMEOUT_MS = 600_000

test.each([
  { rule: 'quorum:80', safeTo: 49 },
  { rule: 'quorum:90', safeTo: 59 },
  { rule: SYNC, safeTo: 69 },
])(
  '$rule withstands $safeTo faults and falls to one more',
  async ({ rule, safeTo }) => {
    expect(await attack({ ...network, rule, faults: safeTo, favoured: 'two' })).toEqual(SAFE)
    expect(await attack({ ...network, rule, faults: safeTo + 1, favoured: 'two' })).toEqual(BROKEN)
  },
  TIMEOUT_MS,
)

test(
  'quorum:90 advances with 10 validators silent, quorum:80 with 20 and sync with 30, and none with one more',
  async () => {
    const world = new World({ ...network, gossip: false, delayMs: [4, 5] })
    const clients = ['quorum:90', 'quorum:80', SYNC].map((rule) => world.watch(world.nodes[0], rule))
    greetFirst(world)
    await world.start(world.nodes.slice(0, 90))

    const advancing = []
    for (const silent of [10, 11, 20, 21, 30, 31]) {
      for (const node of world.nodes.slice(100 - silent)) node.crash()
      const id = world.nodes[1].submit(`silent=${silent}`)
      await world.run(silent === 10 ? 250 : 100)
      advancing.push(clients.filter((client) => client.hasCommitted(id)).length)
    }
    expect(advancing).toEqual([3, 2, 2, 1, 1, 0])
    expect(world.check()).toEqual([])
  },
  TIMEOUT_MS,
)
