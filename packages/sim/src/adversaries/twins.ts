/** Twins: each corrupt key runs on two honest engines, and the network does the rest. */
import type { View } from '@flexbft/core'
import { LOST } from '../world/links.js'
import type { SimNode } from '../world/sim-node.js'
import type { World } from '../world/world.js'
import { type Relent, tampering } from './behaviours.js'

interface Round {
  readonly sideOne: ReadonlySet<SimNode>
  /** Whether honest validators on different sides still hear each other, as `sync` assumes. */
  readonly sparesHonest: boolean
  /** Leaders stay until they are blamed, so after this the view's proposals are lost, to bring on the next. */
  readonly endsAtMs: number
}

/** Draws a new partition for each view. Blames cross it, so that views end. */
export function partitionPerView(world: World): Relent {
  const { random, clock, setup, chain } = world
  const sparesHonest = random.chance(0.4)
  const rounds = new Map<View, Round>()

  const draw = (): Round => {
    const sideOne = new Set(world.nodes.filter(({ isCorrupt }) => !isCorrupt && random.chance(0.5)))
    for (const validator of setup.twins) sideOne.add(random.pick(world.nodesOf(validator)))
    return { sideOne, sparesHonest, endsAtMs: clock.nowMs + random.between(50, setup.timing.timeoutMs) }
  }

  return tampering(world, (packet) => {
    const { from, to, content } = packet
    const round = rounds.get(from.view) ?? draw()
    rounds.set(from.view, round)
    if (content.type === 'blame' || content.type === 'blame-certificate') return
    if (round.sparesHonest && !from.isCorrupt && !to.isCorrupt) return

    const isLeader = from.validator === chain.leaderOf(from.view)
    const isOver = isLeader && 'proposal' in content && clock.nowMs > round.endsAtMs
    if (isOver || round.sideOne.has(from) !== round.sideOne.has(to)) packet.delayMs = LOST
  })
}

/**
 * Leaves each corrupt key with one engine, which follows the protocol from where it stands. With `qr` of the
 * power, the other engines may hold the only copies of a certified block. To withhold those would be Byzantine,
 * so then they go on serving blocks, and do nothing else.
 */
export function retireTwins(world: World): void {
  const { setup, random, transcript, chain } = world
  const retired = setup.twins.map((validator) => random.pick(world.nodesOf(validator)))
  if (transcript.corruptPower < chain.quorum) {
    for (const node of retired) node.crash()
    return
  }

  tampering(world, (packet) => {
    const { from, to, content } = packet
    const asksForBlocks = content.type === 'request' && content.request.type === 'blocks'
    const servesBlocks = content.type === 'response' && content.response.type === 'blocks'
    if ((retired.includes(to) && !asksForBlocks) || (retired.includes(from) && !servesBlocks))
      packet.delayMs = LOST
  })
}
