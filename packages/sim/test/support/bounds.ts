import { parseRule } from '@flexbft/core'
import { expect } from 'vitest'
import { tampering } from '../../src/adversaries/behaviours.js'
import { Split, withPower } from '../../src/adversaries/split.js'
import { World } from '../../src/world/world.js'
import { anyConflict, assumptionHolds } from './scenes.js'

export const DELTA_MS = 20
export const SYNC = `sync:${DELTA_MS}ms`
export const equal = (count) => Array.from({ length: count }, () => 1)

/** Holds the first block back until the greetings are over: those that carry votes are slow to check with 100. */
export function greetFirst(world) {
  tampering(world, (packet) => {
    const isToLeader = packet.to.validator === world.chain.leaderOf(1)
    if (isToLeader && packet.content.type === 'status') packet.delayMs += Math.max(0, 105 - world.clock.nowMs)
  })
}

/**
 * Plays the split with corrupt validators of exactly this power. The `favoured` side gets just enough honest
 * power for its aim: side one to commit under the rule, side two to certify a fork.
 */
export async function attack({ powers, quorum, rule: spelling, faults, favoured }) {
  // Heavy validators are corrupted first, so that the honest ones can be divided finely.
  const heaviestFirst = [...powers.keys()].sort((a, b) => powers[b] - powers[a])
  const corrupt = withPower(powers, heaviestFirst, faults)
  const leaders = corrupt.slice(0, 1)
  const world = new World({
    powers,
    quorum,
    corrupt,
    twins: corrupt,
    leaders,
    gossip: false,
    delayMs: [4, 5],
  })
  expect(world.transcript.corruptPower).toBe(faults)

  const rule = parseRule(spelling, world.chain)
  const honest = world.honest.map((node) => node.validator)
  const aim = rule.kind === 'final' || (favoured === 'one' && rule.kind === 'quorum') ? rule.power : quorum
  const chosen = withPower(powers, honest, aim - faults)
  const sideOne = world.honest.filter((node) => chosen.includes(node.validator) === (favoured === 'one'))
  const split = new Split(world, sideOne, rule.kind === 'sync' ? DELTA_MS : undefined)
  const clients = [split.one[0], split.two[0]].flatMap((node) => (node ? world.watch(node, spelling) : []))

  if (powers.length > 10) greetFirst(world)
  await split.begin()
  await world.runUntil(() => clients.every((client) => client.height > 0), 250)
  if (!anyConflict(clients)) {
    await split.overtake(200)
    // New connections would have every pair exchange every validator's votes, which is slow with 100.
    split.meet(powers.length <= 10)
    const running = clients.filter(({ node }) => node.isUp)
    const id = running[0].node.submit('after=1')
    const isOver = () => anyConflict(clients) || running.every((client) => client.hasCommitted(id))
    // After a fork the final rule may stall for good.
    const endMs = world.clock.nowMs + (rule.kind === 'final' ? 400 : 10_000)
    while (!isOver() && world.clock.nowMs < endMs) await world.run(5)
    if (rule.kind !== 'final') expect(isOver(), 'the clients advance once the sides meet').toBe(true)
  }

  expect(world.check()).toEqual([])
  return { conflict: anyConflict(clients), assumptionHeld: assumptionHolds(world, spelling) }
}

export const SAFE = { conflict: false, assumptionHeld: true }
export const BROKEN = { conflict: true, assumptionHeld: false }
