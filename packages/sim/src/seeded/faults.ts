/** Faults of the network and of machines, drawn at random. Each is over by `endMs`. */
import { tampering } from '../adversaries/behaviours.js'
import { LOST, type Tamper } from '../world/links.js'
import type { SimNode } from '../world/sim-node.js'
import type { World } from '../world/world.js'

type Fault = (world: World, endMs: number) => void

export const FAULTS = {
  delay(world, endMs): void {
    const slow = world.random.pick(world.nodes)
    const extraMs = world.random.between(10, 1.5 * world.setup.timing.timeoutMs)
    tamperForAWhile(world, endMs, `delays the links of ${slow.id} by ${Math.round(extraMs)} ms`, (packet) => {
      if (packet.from === slow || packet.to === slow) packet.delayMs += extraMs
    })
  },

  reordering(world, endMs): void {
    const extraMs = world.random.between(10, 300)
    tamperForAWhile(world, endMs, `holds packets back for up to ${Math.round(extraMs)} ms`, (packet) => {
      if (world.random.chance(0.3)) packet.delayMs += world.random.between(0, extraMs)
    })
  },

  loss(world, endMs): void {
    const share = world.random.between(0.02, 0.5)
    tamperForAWhile(world, endMs, `loses ${Math.round(100 * share)}% of packets`, (packet) => {
      if (world.random.chance(share)) packet.delayMs = LOST
    })
  },

  duplication(world, endMs): void {
    tamperForAWhile(world, endMs, 'duplicates packets', (packet) => {
      if (world.random.chance(0.2)) packet.duplicateDelayMs = world.random.between(0, 1000)
    })
  },

  partition(world, endMs): void {
    const { random, nodes, links } = world
    const shuffled = random.shuffled(nodes)
    const one = shuffled.splice(0, random.integer(1, nodes.length - 1))
    if (random.chance(0.5)) {
      during(world, endMs, () => {
        links.cut(one, shuffled)
        return () => links.mend()
      })
      return
    }
    // The connections stay open, so nobody is told when it begins or ends.
    const isOneWay = random.chance(0.4)
    const what = `drops all from ${one.map(({ id }) => id)} to the rest${isOneWay ? '' : ' and back'}`
    tamperForAWhile(world, endMs, what, (packet) => {
      const isOutbound = one.includes(packet.from)
      if (isOutbound !== one.includes(packet.to) && (isOutbound || !isOneWay)) packet.delayMs = LOST
    })
  },

  crash(world, endMs): void {
    const victims = world.random.chance(0.15) ? world.nodes : [world.random.pick(world.nodes)]
    during(world, endMs, () => {
      for (const node of victims) node.crash()
      return () => {
        for (const node of victims) node.start()
      }
    })
  },

  'crash during a write'(world, endMs): void {
    const { random, clock } = world
    const node = random.pick(world.nodes)
    during(world, endMs, () => {
      const onSyncing = (): void => void clock.after(0, () => crashBriefly(world, node, endMs))
      node.events.once('syncing', onSyncing)
      return () => void node.events.off('syncing', onSyncing)
    })
  },

  pause(world, endMs): void {
    const node = world.random.pick(world.nodes)
    during(world, endMs, () => {
      node.pause()
      return () => node.resume()
    })
  },

  /** Too short for the validator to take it for a stall. */
  'busy spells'(world, endMs): void {
    const { random, clock, setup } = world
    const node = random.pick(world.honest)
    const spellMs = random.between(1, 4) * setup.delayMs[1]
    world.every(random.between(1.5, 4) * spellMs, () => {
      if (clock.nowMs + spellMs >= endMs) return false
      node.pause()
      clock.after(spellMs, () => node.resume())
      return true
    })
  },

  congestion(world, endMs): void {
    const [from, to] = world.random.shuffled(world.nodes) as [SimNode, SimNode]
    const holds = (sender: SimNode, receiver: SimNode): boolean => sender === from && receiver === to
    during(world, endMs, () => {
      world.trace('net', `has a full backlog from ${from.id} to ${to.id}`)
      world.network.congested.add(holds)
      return () => void world.network.congested.delete(holds)
    })
  },

  'clock step'(world, endMs): void {
    const node = world.random.pick(world.nodes)
    const stepMs = world.random.between(-3, 3) * world.setup.timing.clockSkewMs
    during(world, endMs, () => {
      world.trace(node.id, `has its clock moved by ${Math.round(stepMs)} ms`)
      node.clockErrorMs += stepMs
      return () => {
        node.clockErrorMs -= stepMs
      }
    })
  },
} as const satisfies Record<string, Fault>

/** Keeps an honest node down for long enough that, with short retention, it needs a snapshot. */
export function outage(world: World, endMs: number): void {
  const node = world.random.pick(world.honest)
  world.clock.after(world.random.between(0, 300), () => node.crash())
  world.clock.after(endMs, () => node.start())
}

function crashBriefly({ clock, random }: World, node: SimNode, endMs: number): void {
  node.crash()
  clock.after(Math.min(random.between(1, 50), endMs - clock.nowMs), () => node.start())
}

function tamperForAWhile(world: World, endMs: number, what: string, tamper: Tamper): void {
  during(world, endMs, () => {
    world.trace('net', what)
    const stop = tampering(world, tamper)
    return () => {
      world.trace('net', `no longer ${what}`)
      stop()
    }
  })
}

/** `begin` returns what ends it. Short spells and spells that last to the end are both common. */
function during({ clock, random }: World, endMs: number, begin: () => () => void): void {
  const beginMs = random.fraction() ** 2 * endMs
  const durationMs = Math.min(endMs - beginMs, 1.5 * endMs * random.fraction() ** 2)
  clock.after(beginMs, () => clock.after(durationMs, begin()))
}
