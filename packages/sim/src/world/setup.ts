/** What a simulated network is made of. */
import type { App } from '@flexbft/app'
import {
  Chain,
  defaultQuorum,
  type Genesis,
  type GenesisParams,
  type Power,
  type Timing,
  type ValidatorIndex,
  ValidatorSet,
  type View,
} from '@flexbft/core'
import type { EngineLimits, MempoolLimits } from '@flexbft/engine'
import type { StoreOptions } from '@flexbft/storage'
import { publicKeyOf } from './keys.js'

export type Range = readonly [min: number, max: number]

export interface Setup {
  readonly seed: number
  readonly powers: readonly Power[]
  /** `qr`; by default, more than two thirds. */
  readonly quorum?: Power
  /** The validators whose keys the adversary holds. */
  readonly corrupt: readonly ValidatorIndex[]
  /** The corrupt validators that run twice. */
  readonly twins: readonly ValidatorIndex[]
  readonly observers: number
  /** Nodes with keys that the genesis does not name, for later epochs. Their keys are numbered after the validators'. */
  readonly spares: number
  /** The validators that name no feature in the handshake, as the first release did. */
  readonly featureless: readonly ValidatorIndex[]
  /** The leaders of views 1, 2 and so on. Later views take their usual turns. */
  readonly leaders: readonly ValidatorIndex[]
  readonly delayMs: Range
  readonly syncWriteMs: Range
  /** Wall clocks are wrong by up to this much. */
  readonly clockErrorMs: number
  /** Without it, only direct copies arrive: as if every gossip mesh were made of corrupt peers. */
  readonly gossip: boolean
  /** Whether gossip goes in bundles, through each node's own `Bundler`. Otherwise each message is flooded at once. */
  readonly bundled: boolean
  /** Whether messages cross links as bytes. It is slower than passing the objects. */
  readonly encode: boolean
  /** Whether each node checks every signature itself. Otherwise they share one memory of good ones. */
  readonly ownVerifiers: boolean
  /** `signer.guard`, on honest validators. */
  readonly guard: boolean
  /** Whether nodes serve snapshots, and take one when they need it. */
  readonly snapshots: boolean
  /** Whether the validators may change. Such a run has checkers of its own. */
  readonly epochs: boolean
  /** In place of `kv`, on which it must build. It may set the validators. */
  readonly app?: App
  readonly timing: Timing
  readonly params: Partial<GenesisParams>
  readonly store: Partial<StoreOptions>
  readonly mempool: MempoolLimits
  readonly limits: Partial<EngineLimits>
  readonly trace?: (line: string) => void
}

export const DEFAULT_SETUP: Setup = {
  seed: 1,
  powers: [1, 1, 1, 1],
  corrupt: [],
  twins: [],
  observers: 0,
  spares: 0,
  featureless: [],
  leaders: [],
  delayMs: [2, 10],
  syncWriteMs: [1, 3],
  clockErrorMs: 0,
  gossip: true,
  bundled: false,
  encode: false,
  ownVerifiers: false,
  guard: true,
  snapshots: false,
  epochs: false,
  timing: { timeoutMs: 600, timeoutCapMs: 2400, heartbeatMs: 300, clockSkewMs: 500, censorshipMs: 1000 },
  params: {},
  store: {},
  limits: {},
  mempool: { txsMax: 1024, bytesMax: 1024 * 1024 },
}

export const GENESIS_TIME_MS = Date.UTC(2030, 0, 1)

/** A to Z while they last. */
export function validatorName(validator: ValidatorIndex, count: number): string {
  return count <= 26 ? String.fromCharCode(65 + validator) : `v${validator}`
}

/** The first leaders are the run's own choice. */
class SimValidators extends ValidatorSet {
  constructor(
    { validators, quorum }: Genesis,
    private readonly leaders: readonly ValidatorIndex[],
  ) {
    super(validators, quorum)
  }

  override leaderOf(view: View): ValidatorIndex {
    return this.leaders[view - 1] ?? super.leaderOf(view)
  }
}

export class SimChain extends Chain {
  declare readonly validators: ValidatorSet

  constructor({ powers, quorum, leaders, params, app }: Setup) {
    super({
      version: 1,
      chainId: 'sim',
      time: new Date(GENESIS_TIME_MS).toISOString(),
      validators: powers.map((power, index) => ({
        name: validatorName(index, powers.length),
        publicKey: publicKeyOf(index),
        power,
      })),
      quorum: quorum ?? defaultQuorum(powers.reduce((sum, power) => sum + power)),
      app: { name: 'kv', state: null, ...(app && { setsValidators: true }) },
      params: {
        stateCommitment: 'merkle',
        blockBytesMax: 1024 * 1024,
        blockTxsMax: 4096,
        txBytesMax: 64 * 1024,
        txWindow: '10m',
        ...params,
      },
    })
    this.validators = new SimValidators(this.genesis, leaders)
    Object.assign(this.firstEpoch, { validators: this.validators })
  }

  powerOfAll(validators: Iterable<ValidatorIndex>): Power {
    let power = 0
    for (const validator of validators) power += this.genesis.validators[validator]?.power ?? 0
    return power
  }
}
