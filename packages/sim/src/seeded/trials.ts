/**
 * Runs with no fault of the network, each built around one attack. In most, certificates keep coming and progress is
 * harmed all the same. A transaction would commit in the end, so those have a demand of their own.
 */
import { type BlockId, idOf, required } from '@flexbft/core'
import { building, filtering, tampering } from '../adversaries/behaviours.js'
import { Forger } from '../adversaries/forger.js'
import { isLive } from '../checks/assumptions.js'
import { LOST } from '../world/links.js'
import { GENESIS_TIME_MS } from '../world/setup.js'
import type { World } from '../world/world.js'

/** It starts the nodes. */
type Trial = (world: World) => Promise<void>

/** A slow leader has this many timeouts before it must be gone, and an honest one must last half as many. */
const TIMEOUTS_TO_REPLACE = 16

/** Blocks come fast, dated just inside the skew, and one honest clock is slow. */
const datingAhead: Trial = async (world) => {
  const { random, clock, setup, chain, transcript, honest } = world
  const forger = await Forger.of(world)
  const slowMs = random.between(0.3, 0.9) * setup.timing.clockSkewMs
  random.pick(honest).clockErrorMs = -slowMs
  const leader = required(world.nodes[chain.leaderOf(1)], 'the first leader')
  const unmute = filtering(leader, () => undefined)
  await world.start()

  let tip = chain.genesisBlock
  const isReady = (): boolean =>
    tip.height === 0
      ? forger.parentsToOpen(1).length > 0
      : chain.powerOf(transcript.honestVotes(tip)) >= chain.quorum
  for (const endMs = slowMs + 30 * setup.delayMs[1] + 200; clock.nowMs < endMs; await world.run(8)) {
    if (!isReady()) continue
    const timeMs = GENESIS_TIME_MS + Math.floor(clock.nowMs) + setup.timing.clockSkewMs
    const proposal = forger.propose(1, tip, { timeMs })
    const parentVotes = proposal.parentVotes.filter(({ signer }) => !setup.corrupt.includes(signer))
    forger.sendBlock({ ...proposal, parentVotes }, honest)
    tip = idOf(proposal.header)
  }
  unmute()

  for (const { rule, height, name } of world.clients) {
    if (rule.kind === 'quorum' && isLive(world, rule, transcript.corruptPower) && height === 0)
      world.violate('progress', `${name} has committed nothing of ${tip.height} blocks`)
  }
}

const slowLeader: Trial = async (world) => {
  const { random, setup } = world
  const leader = required(world.nodes[world.chain.leaderOf(1)], 'the first leader')
  const delayMs = random.between(0.6, 0.9) * setup.timing.timeoutMs
  if (random.chance(0.5))
    building(leader, (txs) => [...txs].filter((tx) => 'queue' in tx && tx.queue === 'overdue'))
  else {
    tampering(world, (packet) => {
      if (packet.from !== leader || leader.view > 1) return
      if (packet.content.type === 'response') packet.delayMs = LOST
      if (['proposal', 'block', 'early-block', 'bundle', 'report'].includes(packet.content.type))
        packet.delayMs += delayMs
    })
  }
  if (!(await leavesFirstView(world, TIMEOUTS_TO_REPLACE)))
    world.violate('progress', 'a slow leader has stayed')
}

const distantLeader: Trial = async (world) => {
  const delayMs = world.random.between(0.1, 0.22) * world.setup.timing.timeoutMs
  const stop = tampering(world, (packet) => {
    packet.delayMs += delayMs
  })
  if (await leavesFirstView(world, TIMEOUTS_TO_REPLACE / 2))
    world.violate('progress', 'an honest leader was replaced for its long links')
  stop()
}

/** The chain is busy, and a distant validator is always shown the newest certificate before its header. */
const earlyCertificates: Trial = async (world) => {
  const { random, network, honest, chain } = world
  const corrupt = required(
    world.nodes.find(({ isCorrupt }) => isCorrupt),
    'a corrupt node',
  )
  const distant = random.pick(honest.filter(({ validator }) => validator !== chain.leaderOf(1)))
  const delayMs = random.between(20, 40)
  const client = world.watch(random.pick(honest), `sync:${Math.ceil(delayMs)}ms`)
  const unmute = filtering(corrupt, (message, to) =>
    to === distant || message.type === 'attestation' ? undefined : message,
  )
  const stop = tampering(world, (packet) => {
    if (packet.from !== corrupt && packet.to === distant) packet.delayMs = delayMs
  })
  await world.start()

  let heightBefore = 0
  for (let stepMs = 0; stepMs < 600; stepMs += 3) {
    if (stepMs === 300) heightBefore = client.height
    world.nodesOf(chain.leaderOf(1))[0]?.submit(`k=${stepMs}`)
    const certificate = corrupt.store?.record?.lock
    if (certificate !== undefined) network.inject(corrupt, distant, { type: 'certificate', certificate })
    await world.run(3)
  }
  if (client.height === heightBefore) world.violate('progress', `${client.name} stands still on a busy chain`)
  unmute()
  stop()
}

/** A corrupt quorum shows more headers of one fork than a validator has room for, and then asks for votes on another. */
const overflowingForks: Trial = async (world) => {
  const { random, chain, honest } = world
  const forger = await Forger.of(world)
  for (const node of world.nodes.filter(({ isCorrupt }) => isCorrupt)) filtering(node, () => undefined)
  await world.start()

  const grow = async (parent: BlockId, length: number, withBodies: boolean): Promise<BlockId> => {
    let tip = parent
    for (let count = 0; count < length; count++) {
      const proposal = forger.propose(1, tip)
      if (withBodies) forger.sendBlock(proposal, honest)
      else forger.send({ type: 'proposal', proposal }, honest)
      tip = idOf(proposal.header)
      await world.run(random.between(1, 8))
    }
    return tip
  }
  await world.run(100)
  const common = await grow(chain.genesisBlock, random.integer(1, 4), true)
  await grow(common, random.integer(2, 40), false)
  await grow(common, random.integer(1, 12), true)
  await world.run(100)
}

export const TRIALS = {
  'dating ahead': datingAhead,
  'early certificates': earlyCertificates,
  'slow leader': slowLeader,
  'distant leader': distantLeader,
  'overflowing forks': overflowingForks,
} as const satisfies Record<string, Trial>

/** Keeps some of the honest nodes supplied with transactions meanwhile. */
async function leavesFirstView(world: World, timeouts: number): Promise<boolean> {
  const { random, honest, setup } = world
  const entrances = random.shuffled(honest).slice(0, random.integer(1, honest.length))
  let count = 0
  let isOver = false
  world.every(setup.timing.timeoutMs / 6, () => {
    if (!isOver) random.pick(entrances).submit(`k${count % 2}=${count++}`)
    return !isOver
  })

  await world.start()
  const hasLeft = await world.runUntil(
    () => honest.some(({ view }) => view > 1),
    timeouts * setup.timing.timeoutMs,
  )
  isOver = true
  return hasLeft
}
