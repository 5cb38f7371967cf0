import { canonicalJson } from '../encoding/canonical-json.js'
import { parseDurationMs } from '../encoding/duration.js'
import { type Hash, HashTag, taggedHash, ZERO_HASH } from '../encoding/hash.js'
import { Epoch } from './epoch.js'
import type { Genesis } from './genesis.js'
import { firstHandover } from './handover.js'
import type { BlockId, Header } from './header.js'
import type { Power, ValidatorIndex, View } from './units.js'
import { ValidatorSet } from './validator-set.js'

/**
 * A chain's identity: its genesis, the hash of that, and block 0. The members about validators are shorthand for the
 * genesis's `validators`; consensus code takes an `Epoch` instead.
 */
export class Chain {
  /** The hash of the genesis's meaning, whatever its file looks like. */
  readonly genesisHash: Hash
  readonly validators: ValidatorSet
  readonly validatorsHash: Hash
  /** `n` */
  readonly totalPower: Power
  /** `qr` */
  readonly quorum: Power
  readonly publicKeys: readonly Uint8Array[]
  readonly txWindowMs: number
  /** Block 0. It has no state root, because that would take the app to compute. */
  readonly genesisHeader: Header
  readonly genesisBlock: BlockId
  readonly firstEpoch: Epoch

  /** `genesis` comes from `parseGenesis`. */
  constructor(readonly genesis: Genesis) {
    const meaning = new TextEncoder().encode(canonicalJson(genesis))
    this.genesisHash = taggedHash(HashTag.genesis, meaning)
    this.validators = new ValidatorSet(genesis.validators, genesis.quorum)
    this.validatorsHash = this.validators.hash
    this.totalPower = this.validators.totalPower
    this.quorum = genesis.quorum
    this.publicKeys = this.validators.publicKeys
    this.txWindowMs = parseDurationMs(genesis.params.txWindow) ?? 0
    this.genesisHeader = {
      version: 1,
      epoch: 0,
      view: 0,
      height: 0,
      parentView: 0,
      parentHash: this.genesisHash,
      timeMs: Date.parse(genesis.time),
      validatorsHash: this.validatorsHash,
      txCount: 0,
      bodyHash: ZERO_HASH,
      receiptsRoot: ZERO_HASH,
      stateRoot: ZERO_HASH,
      ancestorsRoot: ZERO_HASH,
    }
    this.firstEpoch = new Epoch(0, this.genesisHash, firstHandover(genesis), this.genesisHeader)
    this.genesisBlock = this.firstEpoch.genesisBlock
  }

  get validatorCount(): number {
    return this.validators.count
  }

  leaderOf(view: View): ValidatorIndex {
    return this.validators.leaderOf(view)
  }

  /** The power behind some signatures, whose signers the caller knows to be distinct. */
  powerOf(signed: Iterable<{ readonly signer: ValidatorIndex }>): Power {
    return this.validators.powerOf(signed)
  }
}
