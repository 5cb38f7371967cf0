import { parseRule } from '@flexbft/core'
import { expect } from 'vitest'
import { filtering, tampering } from '../../src/adversaries/behaviours.js'
import { Forger } from '../../src/adversaries/forger.js'
import { isSafe } from '../../src/checks/assumptions.js'
import { DEFAULT_SETUP } from '../../src/world/setup.js'
import { World } from '../../src/world/world.js'

export const [A, B, C, D] = [0, 1, 2, 3]
/** No timeout, heartbeat or repair gets in the way of a script. */
export const PATIENT = {
  ...DEFAULT_SETUP.timing,
  heartbeatMs: 20_000,
  timeoutMs: 30_000,
  timeoutCapMs: 30_000,
}

/** Four validators with `qr` = 3. A leads view 1. */
export function scene(setup = {}) {
  const world = new World({ leaders: [A], trace: process.env.SIM_TRACE ? console.log : undefined, ...setup })
  const [a, b, c, d] = world.nodes
  return { world, a, b, c, d }
}

/** The corrupt validators' engines greet the others and stop, and the test speaks for them until `relent`. */
export async function puppetScene(setup, honestDelayMs = 1) {
  const parts = scene({ gossip: false, delayMs: [1, 1], syncWriteMs: [1, 1], ...setup })
  const { world } = parts
  const corrupt = world.nodes.filter((node) => node.isCorrupt)
  const isGreeting = (message) => message.type === 'report' && message.report.evidence.proposal === null
  const mutes = corrupt.map((node) =>
    filtering(node, (message) => (isGreeting(message) ? message : undefined)),
  )
  tampering(world, (packet) => {
    if (!packet.from.isCorrupt && !packet.to.isCorrupt) packet.delayMs = honestDelayMs
    if (packet.from.isCorrupt && packet.content.type === 'response' && packet.from.filters.size > 0)
      packet.delayMs = Number.POSITIVE_INFINITY
  })

  const forger = await Forger.of(world)
  await world.start()
  await world.run(100 + 3 * honestDelayMs)
  for (const node of corrupt) node.crash()

  /** Proposes a block, and waits for the votes. */
  const show = async (view, parent, to, changes = {}) => {
    const block = forger.sendBlock(forger.propose(view, parent, changes), to)
    await world.run(5)
    return block
  }
  const relent = () => {
    for (const unmute of mutes) unmute()
    for (const node of corrupt) node.start()
  }
  return { ...parts, forger, show, relent, genesis: world.chain.genesisBlock }
}

/** What an honest validator has sent. */
export function sent(world, validator, type) {
  const entries = world.transcript.entries.filter((entry) => entry.signer === validator)
  return entries.map((entry) => entry.statement).filter((statement) => statement.type === type)
}

export const votersOf = (world, block) =>
  world.transcript
    .honestVotes(block)
    .map(({ signer }) => signer)
    .sort()

export const anyConflict = (clients) =>
  clients.some((one) => clients.some((other) => one.conflictsWith(other)))

export const assumptionHolds = (world, rule) => isSafe(world, world.links, parseRule(rule, world.chain))

export async function reach(world, condition, limitMs = 10_000) {
  const endMs = world.clock.nowMs + limitMs
  while (!condition() && world.clock.nowMs < endMs) await world.run(5)
  expect(condition(), `within ${limitMs} ms: ${condition}`).toBe(true)
}

/** Sends a transaction, and waits until each of these clients has it committed. */
export async function commitsAgain(world, clients, limitMs = 10_000) {
  const id = clients[0].node.submit(`at=${world.clock.nowMs}`)
  await reach(world, () => clients.every((client) => client.hasCommitted(id)), limitMs)
}

export const valueAt = ({ api }, key) => api.query(api.stateAt(api.blocks.head), key)
