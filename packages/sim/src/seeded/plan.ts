/** Turns a seed into a network, an adversary and a list of faults. */
import { defaultQuorum, type Power, type ValidatorIndex } from '@flexbft/core'
import { BEHAVIOURS } from '../adversaries/behaviours.js'
import { Random } from '../world/random.js'
import type { Setup } from '../world/setup.js'
import { FAULTS } from './faults.js'

export type Adversary = 'none' | 'colluding' | 'twins' | keyof typeof BEHAVIOURS

export interface Plan {
  readonly setup: Partial<Setup>
  readonly adversary: Adversary
  /** Whether the corrupt validators are Byzantine, and go on after the network heals. */
  readonly persists: boolean
  readonly faults: readonly (keyof typeof FAULTS)[]
  /** Whether two honest validators have no link between them. */
  readonly lacksLink: boolean
  readonly healsAtMs: number
  readonly txCount: number
}

const LONE_ADVERSARIES = Object.keys(BEHAVIOURS) as Adversary[]
const FAULT_NAMES = Object.keys(FAULTS) as Plan['faults']

export function planOf(seed: number): Plan {
  // The run itself draws from the seed, so the plan takes another stream.
  const random = new Random(-1 - seed)
  const size = random.fraction()
  const count = size < 0.9 ? 4 : size < 0.98 ? 7 : 10
  const isWeighted = random.chance(0.2)
  const powers = Array.from({ length: count }, () => (isWeighted ? random.integer(1, 3) : 1))
  const total = powers.reduce((sum, power) => sum + power)
  const quorum = random.chance(0.75) ? defaultQuorum(total) : random.integer(Math.floor(total / 2) + 1, total)

  const adversary = random.chance(0.55)
    ? random.pick<Adversary>(['none', 'colluding', 'colluding', 'twins', 'twins'])
    : random.pick(LONE_ADVERSARIES)
  const persists = adversary !== 'colluding' && random.chance(adversary === 'twins' ? 0.2 : 0.7)
  // With `qr` of their own, colluders could certify a block that no engine holds, and nobody could build on it.
  const powerMax = adversary === 'colluding' ? quorum - 1 : total - 1
  const budget = persists ? total - quorum : random.integer(1, random.chance(0.9) ? quorum - 1 : powerMax)
  const corrupt = adversary === 'none' ? [] : withinPower(random.shuffled([...powers.keys()]), powers, budget)

  const observers = random.chance(0.15) ? 1 : 0
  const lacksLink = count - corrupt.length >= 3 && random.chance(0.15)
  const delayMaxMs = random.pick([5, 20, 20, 60])
  const leaderOf = (): ValidatorIndex =>
    corrupt.length > 0 && random.chance(0.65) ? random.pick(corrupt) : random.integer(0, count - 1)

  return {
    setup: {
      seed,
      powers,
      quorum,
      corrupt,
      twins: adversary === 'twins' ? corrupt : [],
      observers,
      leaders: Array.from({ length: random.pick([0, 2, 3, 4]) }, leaderOf),
      delayMs: [random.pick([0.1, 0.5, 0.95]) * delayMaxMs, delayMaxMs],
      syncWriteMs: [0.5, random.pick([1, 5, 30])],
      clockErrorMs: random.pick([0, 20, 200]),
      gossip: observers > 0 || lacksLink || random.chance(0.4),
      encode: random.chance(0.03),
      guard: random.chance(0.6),
      store: random.chance(0.3) ? { settleBlocks: 2, stateRetentionBlocks: random.pick([1, 100]) } : {},
    },
    adversary: corrupt.length === 0 ? 'none' : adversary,
    persists,
    faults: Array.from({ length: random.integer(corrupt.length === 0 ? 1 : 0, 3) }, () =>
      random.pick(FAULT_NAMES),
    ),
    lacksLink,
    healsAtMs: random.chance(0.15) ? random.between(2000, 4000) : random.between(500, 2000),
    txCount: random.integer(0, 3),
  }
}

function withinPower(
  order: readonly ValidatorIndex[],
  powers: readonly Power[],
  budget: Power,
): ValidatorIndex[] {
  let left = budget
  const chosen = order.filter((validator) => {
    const power = powers[validator] as Power
    if (power > left) return false
    left -= power
    return true
  })
  return chosen.sort((a, b) => a - b)
}
