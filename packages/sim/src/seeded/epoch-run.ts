/** A seeded run in which the validators change, under faults or with twins that fork the chain at the boundary. */
import { defaultQuorum, type Epoch, type Handover, type Hash, parseClientRule, required } from '@flexbft/core'
import type { Relent } from '../adversaries/behaviours.js'
import { outsiderOf, reopenFirstEpoch, replayAcrossEpochs } from '../adversaries/retired-keys.js'
import { Split } from '../adversaries/split.js'
import { partitionPerView, retireTwins } from '../adversaries/twins.js'
import { handoverTo, signChange } from '../world/changes.js'
import { publicKeyOf } from '../world/keys.js'
import type { SimNode } from '../world/sim-node.js'
import type { World } from '../world/world.js'
import { FAULTS } from './faults.js'
import type { Plan } from './plan.js'

/** Four of the genesis and two spares. A seventh key is the outsider's. */
const KEYS = [0, 1, 2, 3, 4, 5]
const RECOVERY_MS_MAX = 60_000
const POLL_MS = 50

export async function playEpochs(world: World, plan: Plan): Promise<void> {
  const { random, clock, setup, honest } = world
  const sync = `sync:${setup.delayMs[1]}ms`
  for (const rule of [
    'quorum:qr',
    `quorum:${random.pick([80, 100, 100])}%`,
    sync,
    `final:${random.pick(['qr', '100%'])}`,
  ])
    for (const node of random.shuffled(honest).slice(0, 2)) world.follow(node, rule)

  const operators = new Operators(world)
  const relent = attack(world, plan, operators)
  replayAcrossEpochs(world, outsiderOf(world))
  for (const fault of plan.faults) FAULTS[fault](world, plan.healsAtMs)
  for (let count = 0; count < plan.txCount; count++) {
    const node = random.pick(world.nodes)
    clock.after(random.between(0, plan.healsAtMs), () => node.submit(`k${count % 2}=${count}`))
  }
  for (let count = random.integer(1, 3); count > 0; count--)
    clock.after(random.between(0, plan.healsAtMs), () => operators.changeThrough(random.pick(world.nodes)))

  await world.start()
  await world.run(plan.healsAtMs + 1)
  world.trace('net', 'is healed')
  relent()

  // A validator that has not voted when its epoch is sealed never can, and a fork may stop `final` for good.
  const isOverlapLong = setup.params.overlap === undefined
  const mayFinalize = isOverlapLong && setup.twins.length === 0 && operators.haveAllSigned
  await checkProgress(world, [
    'quorum:qr',
    ...(isOverlapLong ? [sync, 'quorum:100%'] : []),
    ...(mayFinalize ? ['final:100%'] : []),
  ])
  if (random.chance(0.3)) await leakKeys(world)
}

class Operators {
  haveAllSigned = true

  constructor(private readonly world: World) {}

  changeThrough(node: SimNode): void {
    const { random, setup } = this.world
    const engine = node.process.state === 'running' ? node.engine : undefined
    if (engine === undefined) return
    const { current } = engine.epochs
    const { keys, handover } = this.nextSet(current)
    this.world.trace(
      node.id,
      `is given a change to ${handover.validators.map(({ name, power }) => `${name}:${power}`)}`,
    )
    if (setup.app !== undefined && random.chance(0.7)) {
      node.submit(`validators=${JSON.stringify(handover.validators)}`)
      return
    }

    const old = KEYS.filter((key) => current.validators.indexOf(publicKeyOf(key)) !== undefined)
    const all = [...old, ...keys]
    const absent = random.chance(0.2) ? random.pick(all) : undefined
    const fault = engine.submitChange(
      signChange(
        current,
        handover,
        all.filter((key) => key !== absent),
      ),
    )
    if (fault === undefined && absent !== undefined) this.haveAllSigned = false
  }

  /** Twins get less than its quorum, or one that is retired could take the only copy of a certified block with it. */
  private nextSet(current: Epoch): { keys: number[]; handover: Handover } {
    const { random, setup } = this.world
    for (;;) {
      const keys = random.shuffled(KEYS).slice(0, random.integer(2, 5))
      const isWeighted = random.chance(0.3)
      const validators = handoverTo(current, keys).validators.map((member) => ({
        ...member,
        power: isWeighted ? random.integer(1, 3) : 1,
      }))
      const quorum = defaultQuorum(validators.reduce((sum, { power }) => sum + power, 0))
      const twinPower = validators.reduce(
        (sum, { power }, index) => sum + (setup.twins.includes(keys[index] ?? -1) ? power : 0),
        0,
      )
      if (twinPower < quorum) return { keys, handover: handoverTo(current, keys, { validators, quorum }) }
    }
  }
}

function attack(world: World, { adversary, healsAtMs }: Plan, operators: Operators): Relent {
  const { random, clock, honest } = world
  if (adversary === 'none') return () => undefined

  let mend: Relent
  if (adversary === 'twins') mend = partitionPerView(world)
  else {
    const [first, ...others] = honest
    const sideOne = [
      required(first, 'an honest validator'),
      ...others.slice(1).filter(() => random.chance(0.5)),
    ]
    const split = new Split(world, sideOne)
    world.links.cut([outsiderOf(world)], split.two)
    for (const side of [split.one, split.two].filter(() => random.chance(0.85)))
      clock.after(random.between(0, healsAtMs / 2), () => operators.changeThrough(random.pick(side)))
    mend = () => split.meet()
  }
  return () => {
    mend()
    retireTwins(world)
  }
}

/** A transaction sent after healing is committed at every honest node, under each of these rules from the genesis on. */
async function checkProgress(world: World, rules: readonly string[]): Promise<void> {
  const { clock, honest, chain } = world
  const endMs = clock.nowMs + RECOVERY_MS_MAX
  const source = world.random.pick(honest)
  let waiting = honest.flatMap((node) =>
    rules.map((text) => ({ node, text, rule: parseClientRule(text, chain.firstEpoch) })),
  )
  let probe: Hash | undefined

  while (waiting.length > 0 && clock.nowMs < endMs && world.violations.length === 0) {
    probe ??= source.submit('probe=1')
    await world.run(POLL_MS)
    waiting = waiting.filter(({ node: { engine }, rule }) => {
      const height =
        probe === undefined ? undefined : engine?.stateAt(engine.blocks.head)?.findTx(probe)?.height
      return engine === undefined || height === undefined || engine.committed(rule).height < height
    })
  }
  if (waiting.length === 0 || world.violations.length > 0) return
  const names = waiting.map(({ node, text }) => `${text} at ${node.id}`).join(', ')
  world.violate(
    'progress',
    `${RECOVERY_MS_MAX} ms after healing, a transaction sent to ${source.id} has not reached ${names}`,
  )
}

async function leakKeys(world: World): Promise<void> {
  const { random, honest, chain } = world
  if (!honest.every(({ engine }) => (engine?.epochs.endOf(chain.firstEpoch)?.sealed ?? 'no') !== 'no')) return
  await world.run(200)
  const node = random.pick(honest)
  node.crash()
  node.start()
  await world.run(random.between(50, 200))
  world.count('runs in which retired keys leaked')
  reopenFirstEpoch(world, outsiderOf(world))
  await world.run(200)
}
