/** Which faults hit which nodes, and for how long. It depends on the seed and the sizes alone. */
import { required } from '@flexbft/core'
import { Random } from './random.js'

export const FAULT_KINDS = ['partition', 'loss', 'delay', 'kill', 'pause', 'restart'] as const

export interface Fault {
  readonly kind: (typeof FAULT_KINDS)[number]
  readonly nodes: readonly number[]
  /** Also whoever leads at that moment. */
  readonly hitsLeader: boolean
  /** Percent of loss, or milliseconds of delay. */
  readonly amount: number
}

/** One fault of the network and one of processes, at once. */
export interface Episode {
  readonly faults: readonly Fault[]
  readonly lastsMs: number
  readonly quietMs: number
}

export interface ClusterSize {
  readonly validators: number
  readonly observers: number
}

/** One validator and one observer are never stopped, so that their memory can be followed for the whole run. */
export function steadyNodes({ validators, observers }: ClusterSize): number[] {
  return observers > 0 ? [0, validators + observers - 1] : [0]
}

/** Every three episodes hold every kind of fault. */
export function* episodes(seed: number, clusterSize: ClusterSize): Generator<Episode, never> {
  const random = new Random(seed, 'faults')
  for (let round = 0; ; round++) {
    const ofNetwork = random.shuffled(FAULT_KINDS.slice(0, 3))
    const ofProcesses = random.shuffled(FAULT_KINDS.slice(3))
    for (const [index, kind] of ofNetwork.entries()) {
      // Now and then one outlasts libp2p's pings, so that connections break. Short runs have none.
      const isLong = round > 0 && random.between(1, 10) === 1
      yield {
        faults: [kind, required(ofProcesses[index], 'a fault of processes')].map((some) =>
          faultOf(some, random, clusterSize),
        ),
        lastsMs: isLong ? random.between(20_000, 40_000) : random.between(3000, 7000),
        quietMs: random.between(1000, 4000),
      }
    }
  }
}

function faultOf(kind: Fault['kind'], random: Random, clusterSize: ClusterSize): Fault {
  const all = Array.from({ length: clusterSize.validators + clusterSize.observers }, (_, index) => index)
  const isStop = kind === 'kill' || kind === 'restart'
  const candidates = isStop ? all.filter((index) => !steadyNodes(clusterSize).includes(index)) : all

  // Mostly few enough for the chain to go on; sometimes so many that it must stop and come back.
  const isWide = random.between(1, 4) === 1 || kind === 'loss' || kind === 'delay'
  const most = isWide
    ? candidates.length - (kind === 'partition' ? 1 : 0)
    : Math.floor((clusterSize.validators - 1) / 3)
  return {
    kind,
    nodes: random
      .shuffled(candidates)
      .slice(0, random.between(1, most))
      .sort((a, b) => a - b),
    hitsLeader: random.between(1, 3) === 1,
    amount: kind === 'loss' ? random.between(2, 30) : random.between(20, 300),
  }
}
