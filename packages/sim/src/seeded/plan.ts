/** Turns a seed into a network, an adversary and a list of faults. */
import { defaultQuorum, type Power, required, type ValidatorIndex } from '@flexbft/core'
import type { EngineLimits } from '@flexbft/engine'
import { BEHAVIOURS } from '../adversaries/behaviours.js'
import { stakedKv } from '../world/changes.js'
import { Random } from '../world/random.js'
import { DEFAULT_SETUP, type Setup } from '../world/setup.js'
import { FAULTS } from './faults.js'
import { TRIALS } from './trials.js'

export type Adversary =
  'none' | 'colluding' | 'racing' | 'twins' | 'splitting' | 'flooding' | keyof typeof BEHAVIOURS
type Trial = keyof typeof TRIALS

export interface Plan {
  readonly setup: Partial<Setup>
  readonly adversary: Adversary
  /** Takes the place of the adversary and the faults. */
  readonly trial?: Trial
  /** Whether the corrupt validators are Byzantine, and go on after the network heals. */
  readonly persists: boolean
  readonly faults: readonly (keyof typeof FAULTS)[]
  /** Whether two honest validators have no link between them. */
  readonly lacksLink: boolean
  readonly healsAtMs: number
  readonly txCount: number
}

const JOINT_ADVERSARIES: readonly Adversary[] = ['colluding', 'racing', 'racing', 'twins']
const LONE_ADVERSARIES = [
  'none',
  'none',
  'flooding',
  'flooding',
  'flooding',
  ...Object.keys(BEHAVIOURS),
] as Adversary[]
const FAULT_NAMES = Object.keys(FAULTS) as Plan['faults']

/** Blocks are pruned within a few seconds. */
const SHORT_RETENTION: Partial<Setup> = {
  snapshots: true,
  store: { blockRetention: 2, stateRetentionBlocks: 12, settleBlocks: 2 },
  params: { txWindow: '1s' },
  timing: { ...DEFAULT_SETUP.timing, heartbeatMs: 100 },
}

export function planOf(seed: number): Plan {
  // The run itself draws from the seed, so the plan takes another stream.
  const random = new Random(-1 - seed)
  const kind = random.fraction()
  if (kind < 0.02) return trialPlan(seed, random)
  if (kind < 0.08) return epochPlan(seed, random)

  const plan = attackPlan(seed, random)
  // With so short a window, a censored transaction expires before it can convict anyone.
  if (kind < 0.98 || plan.adversary === 'censoring') return plan
  return { ...plan, setup: { ...plan.setup, ...SHORT_RETENTION }, healsAtMs: random.between(3000, 4000) }
}

function attackPlan(seed: number, random: Random): Plan {
  const size = random.fraction()
  const count = size < 0.93 ? 4 : size < 0.99 ? 7 : 10
  const isWeighted = random.chance(0.2)
  const powers = Array.from({ length: count }, () => (isWeighted ? random.integer(1, 3) : 1))
  const total = powers.reduce((sum, power) => sum + power)
  const quorum = random.chance(0.75) ? defaultQuorum(total) : random.integer(Math.floor(total / 2) + 1, total)

  const adversary = random.pick(random.chance(0.55) ? JOINT_ADVERSARIES : LONE_ADVERSARIES)
  const isRace = adversary === 'racing'
  const isForged = isRace || adversary === 'colluding'
  const persists = !isForged && random.chance(adversary === 'twins' ? 0.2 : 0.7)
  // With `qr` of their own, forgers could certify a block that no engine holds, and nobody could build on it.
  const powerMax = isForged || random.chance(0.9) ? quorum - 1 : total - 1
  const budget = persists ? total - quorum : isRace ? powerMax : random.integer(1, powerMax)
  const corrupt = adversary === 'none' ? [] : withinPower(random.shuffled([...powers.keys()]), powers, budget)

  const observers = random.chance(0.15) ? 1 : 0
  const lacksLink = count - corrupt.length >= 3 && random.chance(0.15)
  const gossip = observers > 0 || lacksLink || random.chance(0.4)
  const delayMaxMs = random.pick([5, 20, 20, 60])
  const leaderOf = (): ValidatorIndex =>
    corrupt.length > 0 && random.chance(isRace ? 0.85 : 0.65)
      ? random.pick(corrupt)
      : random.integer(0, count - 1)
  const faultCount = isRace ? random.pick([0, 0, 1, 1, 2]) : random.integer(corrupt.length === 0 ? 1 : 0, 3)
  const isLong = !isRace && random.chance(0.12)

  return {
    setup: {
      seed,
      powers,
      quorum,
      corrupt,
      twins: adversary === 'twins' ? corrupt : [],
      observers,
      leaders: Array.from({ length: random.pick([isRace ? 1 : 0, 2, 3, 4]) }, leaderOf),
      delayMs: [random.pick([0.1, 0.5, 0.95]) * delayMaxMs, delayMaxMs],
      syncWriteMs: isRace ? [0.2, random.pick([0.3, 1])] : [0.5, random.pick([1, 5, 30])],
      clockErrorMs: random.pick([0, 20, 200]),
      gossip,
      // Lazy bundles take longer than any Δ here, so they must not be the only path between two validators.
      bundled: gossip && !lacksLink && random.chance(0.15),
      encode: random.chance(0.03),
      guard: random.chance(0.6),
      store: random.chance(0.3) ? { settleBlocks: 2, stateRetentionBlocks: random.pick([1, 100]) } : {},
      limits: random.chance(0.6) ? smallLimits(random) : {},
      featureless: random.chance(0.15) ? [...powers.keys()].filter(() => random.chance(0.4)) : [],
    },
    adversary: corrupt.length === 0 ? 'none' : adversary,
    persists,
    faults: Array.from({ length: faultCount }, () => random.pick(FAULT_NAMES)),
    lacksLink,
    healsAtMs: isLong ? random.between(2000, 4000) : random.between(isRace ? 300 : 500, isRace ? 900 : 1800),
    txCount: random.integer(0, 3),
  }
}

const OUTSIDER = 6

function epochPlan(seed: number, random: Random): Plan {
  const adversary = random.pick<Adversary>(['none', 'none', 'splitting', 'splitting', 'twins'])
  const twins =
    adversary === 'none'
      ? []
      : random
          .shuffled([0, 1, 2, 3])
          .slice(0, adversary === 'twins' ? random.integer(1, 2) : 2)
          .sort()
  const isWeighted = adversary === 'none' && random.chance(0.3)
  const delayMaxMs = random.pick([5, 20, 20, 60])
  // Healing any other partition would end the split.
  const faults = FAULT_NAMES.filter((name) => adversary !== 'splitting' || name !== 'partition')
  return {
    setup: {
      seed,
      epochs: true,
      spares: 3,
      powers: [0, 1, 2, 3].map(() => (isWeighted ? random.integer(1, 3) : 1)),
      corrupt: [...twins, OUTSIDER],
      twins,
      leaders: twins.length > 0 && random.chance(0.7) ? [random.pick(twins)] : [],
      delayMs: [random.pick([0.1, 0.5, 0.95]) * delayMaxMs, delayMaxMs],
      syncWriteMs: [0.5, random.pick([1, 5, 30])],
      clockErrorMs: random.pick([0, 20, 200]),
      encode: random.chance(0.03),
      guard: random.chance(0.6),
      ...(random.chance(0.3) && { app: stakedKv }),
      params: adversary === 'none' && random.chance(0.2) ? { overlap: '1s' } : {},
      limits: random.chance(0.5) ? { awakeEpochsMax: random.integer(1, 2), forkRecordsMax: 2 } : {},
    },
    adversary,
    persists: false,
    faults: Array.from({ length: random.pick(adversary === 'none' ? [0, 1, 2, 3] : [0, 0, 1]) }, () =>
      random.pick(faults),
    ),
    lacksLink: false,
    healsAtMs: random.between(600, 2000),
    txCount: random.integer(0, 4),
  }
}

const TRIAL_SETUPS: Partial<Record<Trial, (random: Random) => Partial<Setup>>> = {
  // With four validators the others cannot certify a block without the slow clock.
  'dating ahead': () => ({
    powers: [1, 1, 1, 1, 1, 1, 1],
    limits: { recentHeights: 4, lateVoteStride: 4, voteDistanceMax: 6 },
  }),
  // Without early headers a round takes two delays, which only the measured links excuse.
  'distant leader': (random) => ({ corrupt: [], featureless: random.chance(0.7) ? [0] : [] }),
  'early certificates': () => ({ corrupt: [3] }),
  'overflowing forks': (random) => ({
    corrupt: [0, 1, 2],
    guard: false,
    limits: { ...smallLimits(random), sightingsMax: random.integer(8, 24) },
  }),
}

function trialPlan(seed: number, random: Random): Plan {
  const trial = random.pick(Object.keys(TRIALS) as Trial[])
  const common = { seed, powers: [1, 1, 1, 1], corrupt: [0], leaders: [0], limits: {}, gossip: false }
  const setup = { ...common, delayMs: [1, 3] as const, ...TRIAL_SETUPS[trial]?.(random) }
  return {
    setup,
    trial,
    adversary: 'none',
    persists: true,
    faults: [],
    lacksLink: false,
    healsAtMs: 0,
    txCount: 0,
  }
}

/** So small that a run of a few dozen blocks and messages meets each. */
function smallLimits(random: Random): Partial<EngineLimits> {
  const recentHeights = random.integer(2, 6)
  return {
    recentHeights,
    lateVoteStride: random.integer(3, 8),
    candidatesMax: random.integer(recentHeights, 16),
    sightingsMax: recentHeights + random.pick([1, 3, 64]),
    voteDistanceMax: random.integer(4, 16),
    locksPerViewMax: random.pick([4, 16]),
    exactDurationsMax: random.integer(0, 3),
    stallMs: random.between(300, 700),
    allowanceMax: random.pick([3, 8, 32]),
    interestsPerTickMax: random.integer(1, 8),
    waitingBlocksMax: random.integer(1, 4),
    earlyBlocksMax: random.integer(1, 4),
  }
}

function withinPower(
  order: readonly ValidatorIndex[],
  powers: readonly Power[],
  budget: Power,
): ValidatorIndex[] {
  let left = budget
  const chosen = order.filter((validator) => {
    const power = required(powers[validator], "a validator's power")
    if (power > left) return false
    left -= power
    return true
  })
  return chosen.sort((a, b) => a - b)
}
