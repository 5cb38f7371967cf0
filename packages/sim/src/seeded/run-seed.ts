/** One seeded run: faults and an attack, then a healed network on which every live client must advance. */
import type { Hash } from '@flexbft/core'
import { BEHAVIOURS, type Relent } from '../adversaries/behaviours.js'
import { collude } from '../adversaries/colluders.js'
import { flooding } from '../adversaries/flooding.js'
import { Forger } from '../adversaries/forger.js'
import { race } from '../adversaries/racing.js'
import { partitionPerView, retireTwins } from '../adversaries/twins.js'
import { isLive } from '../checks/assumptions.js'
import type { Client } from '../checks/client.js'
import type { SimNode } from '../world/sim-node.js'
import type { Violation } from '../world/stage.js'
import { World } from '../world/world.js'
import { playEpochs } from './epoch-run.js'
import { FAULTS, outage } from './faults.js'
import { type Plan, planOf } from './plan.js'
import { TRIALS } from './trials.js'

export interface SeedResult {
  readonly seed: number
  readonly description: string
  readonly violations: readonly Violation[]
  /** What the run covered. */
  readonly counts: Readonly<Record<string, number>>
  readonly simulatedMs: number
  readonly events: number
}

/** Time enough for every corrupt leader to take a turn at the longest timeout, and for requests to time out. */
const RECOVERY_MS_MAX = 40_000
const POLL_MS = 25

export async function runSeed(seed: number, trace?: (line: string) => void): Promise<SeedResult> {
  const plan = planOf(seed)
  const world = new World({ ...plan.setup, trace })
  const description = describe(world, plan)
  world.trace('run', description)

  try {
    await (world.setup.epochs ? playEpochs : play)(world, plan)
    world.check()
  } catch (error) {
    world.violate('failure', error instanceof Error ? (error.stack ?? error.message) : String(error))
  }

  const { violations, clock } = world
  const counts = { ...coverage(world, plan), ...world.counts }
  return { seed, description, violations, counts, simulatedMs: clock.nowMs, events: clock.eventCount }
}

async function play(world: World, plan: Plan): Promise<void> {
  const { random, clock } = world
  shapeLinks(world, plan)
  addClients(world)
  if (plan.trial !== undefined) {
    await TRIALS[plan.trial](world)
    await checkProgress(world, world.transcript.corruptPower)
    return
  }

  const relent = await attack(world, plan)
  if (world.setup.snapshots) outage(world, plan.healsAtMs)
  for (const fault of plan.faults) FAULTS[fault](world, plan.healsAtMs)
  for (let count = 0; count < plan.txCount; count++) {
    const node = random.pick(world.nodes)
    clock.after(random.between(0, plan.healsAtMs), () => node.submit(`k${count % 2}=${count}`))
  }

  await world.start()
  await world.run(plan.healsAtMs + 1)
  world.trace('net', 'is healed')
  relent()
  await checkProgress(world, plan.persists ? world.transcript.corruptPower : 0)
}

/** Honest nodes always reach one another through honest ones. */
function shapeLinks(world: World, plan: Plan): void {
  const { random, links, nodes } = world
  const validators = world.honest.filter(({ validator }) => validator !== undefined)
  if (plan.lacksLink) {
    const [a, b] = random.shuffled(validators) as [SimNode, SimNode]
    world.trace('net', `has no link between ${a.id} and ${b.id}`)
    links.remove(a, b)
  }
  for (const observer of nodes.filter(({ validator }) => validator === undefined)) {
    const peers = [random.pick(validators), random.pick(nodes)]
    for (const node of nodes) if (!peers.includes(node)) links.remove(observer, node)
  }
}

/** Two clients of each rule, at different nodes. One Δ is just the links' bound and one is too short. */
function addClients(world: World): void {
  const { random, chain, setup, honest } = world
  const { quorum, totalPower } = chain
  const rules = new Set([
    `quorum:${quorum}`,
    `quorum:${random.integer(Math.min(quorum + 1, totalPower), totalPower)}`,
    `sync:${random.pick([1, 1, 2]) * setup.delayMs[1]}ms`,
    ...(random.chance(0.2) ? ['sync:1ms'] : []),
    `final:${random.integer(quorum, totalPower)}`,
  ])
  for (const rule of rules) for (const node of random.shuffled(honest).slice(0, 2)) world.watch(node, rule)
}

/** Returns what the adversary does when the network heals. */
async function attack(world: World, { adversary, persists }: Plan): Promise<Relent> {
  if (adversary === 'none' || adversary === 'splitting') return () => undefined
  if (adversary === 'twins') {
    const mend = partitionPerView(world)
    return () => {
      mend()
      if (!persists) retireTwins(world)
    }
  }

  const forger = await Forger.of(world)
  if (adversary === 'colluding') return collude(world, forger)
  if (adversary === 'racing') return race(world, forger)
  const behave = adversary === 'flooding' ? flooding : BEHAVIOURS[adversary]
  const relents = world.nodes.filter(({ isCorrupt }) => isCorrupt).map((node) => behave(world, node, forger))
  return () => {
    if (!persists) for (const relent of relents) relent()
  }
}

/** A transaction sent after healing is committed under every rule whose bound on Byzantine power holds. */
async function checkProgress(world: World, byzantinePower: number): Promise<void> {
  const endMs = world.clock.nowMs + RECOVERY_MS_MAX
  const node = world.random.pick(world.honest)
  let waiting: Client[] = world.clients.filter(({ rule }) => isLive(world, rule, byzantinePower))
  for (const { rule } of waiting) world.count(`live clients: ${rule.kind}`)

  const probes: Hash[] = []
  while (waiting.length > 0 && world.clock.nowMs < endMs && world.violations.length === 0) {
    // With the short window of a run with snapshots it can expire, and a snapshot empties the mempool.
    const mayBeGone = world.setup.snapshots && probes.every((id) => isGone(node, id))
    const probe = probes.length === 0 || mayBeGone ? node.submit('probe=1') : undefined
    if (probe !== undefined) probes.push(probe)
    await world.run(POLL_MS)
    waiting = waiting.filter((client) => !probes.some((id) => client.hasCommitted(id)))
  }
  if (waiting.length === 0 || world.violations.length > 0) return
  const names = waiting.map(({ name }) => name).join(', ')
  world.violate(
    'progress',
    `${RECOVERY_MS_MAX} ms after healing, a transaction sent to ${node.id} has not reached ${names}`,
  )
}

function isGone({ engine }: SimNode, id: Hash): boolean {
  return (
    engine?.poolStatus(id)?.status !== 'pending' &&
    engine?.stateAt(engine.blocks.head)?.findTx(id) === undefined
  )
}

function describe({ chain, setup, nodes }: World, { adversary, trial, persists, faults }: Plan): string {
  const corrupt = setup.corrupt.flatMap((key) => nodes.find(({ validator }) => validator === key)?.id ?? [])
  const attack = `${corrupt} ${adversary} (${persists ? 'Byzantine' : 'alive-but-corrupt'})`
  return [
    `seed ${setup.seed}: powers ${setup.powers}, qr ${chain.quorum}${setup.epochs ? ', with changes' : ''}`,
    trial ?? (adversary === 'none' ? 'nobody corrupt' : attack),
    `faults: ${faults.join(', ') || 'none'}`,
  ].join('; ')
}

function coverage({ setup, honest, transcript }: World, plan: Plan): Record<string, number> {
  const counts: Record<string, number> = {
    [`validators: ${setup.powers.length}`]: 1,
    [plan.trial === undefined ? `adversary: ${plan.adversary}` : `trial: ${plan.trial}`]: 1,
    'view changes': Math.max(...honest.map(({ view }) => view)) - 1,
    'blocks proposed': transcript.headers.size - 1,
  }
  for (const fault of plan.faults) counts[`fault: ${fault}`] = 1
  if (Object.keys(setup.limits).length > 0) counts['runs with small limits'] = 1
  if (setup.epochs) counts['runs with changes of the validators'] = 1
  if (setup.bundled) counts['runs with bundled gossip'] = 1
  return counts
}
