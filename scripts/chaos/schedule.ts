/** Which faults hit which nodes, and for how long. It depends on the seed and the sizes alone. */
import { Random } from './random.js'

const OF_NETWORK = ['partition', 'loss', 'delay'] as const
const OF_PROCESSES = ['kill', 'pause', 'restart'] as const
const OF_HOSTS = ['clock-ahead', 'clock-behind', 'file-limit'] as const
const OF_APP = [
  'stray-promise',
  'stray-timer',
  'throwing-input',
  'throwing-end-block',
  'looping-input',
  'random-result',
] as const
export const FAULT_KINDS = [...OF_NETWORK, ...OF_PROCESSES, ...OF_HOSTS, ...OF_APP] as const

/** The least and the most of a fault's `amount`. A clock steps further than `consensus.clock_skew` allows. */
const AMOUNTS: Partial<Record<Fault['kind'], readonly [number, number]>> = {
  loss: [2, 30],
  delay: [20, 300],
  'clock-ahead': [10, 3600],
  'clock-behind': [10, 3600],
  'file-limit': [192, 512],
}

export interface Fault {
  readonly kind: (typeof FAULT_KINDS)[number]
  readonly nodes: readonly number[]
  /** Also whoever leads at that moment. */
  readonly hitsLeader: boolean
  /** Percent of loss, milliseconds of delay, seconds of a clock's step, or the number of files. */
  readonly amount: number
}

/** One fault each of the network, of processes and of hosts, and two of the app, at once. */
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
    const ofNetwork = random.shuffled(OF_NETWORK)
    const kinds = [
      ...ofNetwork,
      ...random.shuffled(OF_PROCESSES),
      ...random.shuffled(OF_HOSTS),
      ...random.shuffled(OF_APP),
    ]
    for (const index of ofNetwork.keys()) {
      // Now and then one outlasts libp2p's pings, so that connections break. Short runs have none.
      const isLong = round > 0 && random.between(1, 10) === 1
      const faults: Fault[] = []
      for (const kind of kinds.filter((_, place) => place % ofNetwork.length === index))
        faults.push(faultOf(kind, random, clusterSize, faults))
      yield {
        faults,
        lastsMs: isLong ? random.between(20_000, 40_000) : random.between(3000, 7000),
        quietMs: random.between(1000, 4000),
      }
    }
  }
}

function faultOf(
  kind: Fault['kind'],
  random: Random,
  clusterSize: ClusterSize,
  earlier: readonly Fault[],
): Fault {
  const all = Array.from({ length: clusterSize.validators + clusterSize.observers }, (_, index) => index)
  const isStop = kind === 'kill' || kind === 'restart'
  const killed = earlier.find((fault) => fault.kind === 'kill')?.nodes ?? []
  const spared = isStop ? steadyNodes(clusterSize) : killed
  const candidates = all.filter((index) => !spared.includes(index))

  // Mostly few enough for the chain to go on; sometimes so many that it must stop and come back.
  // A quorum whose clocks are ahead would move the chain's time, and the chain would then wait for the true clocks.
  const isWide = (random.between(1, 4) === 1 && kind !== 'clock-ahead') || kind === 'loss' || kind === 'delay'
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
    amount: random.between(...(AMOUNTS[kind] ?? [0, 0])),
  }
}
