import { canonicalJson, type Json } from '../encoding/canonical-json.js'
import * as c from '../encoding/codec.js'
import { parseDurationMs } from '../encoding/duration.js'
import { type Hash, HashTag, taggedHash, ZERO_HASH } from '../encoding/hash.js'
import { fromHex } from '../encoding/hex.js'
import type { Genesis } from './genesis.js'
import { type BlockId, HEADER_VERSION, type Header, hashHeader } from './header.js'
import { FORMAT_LIMITS, type Power, type ValidatorIndex, type View } from './units.js'

const validatorSetCodec = c.list(
  c.struct<{ publicKey: string; power: Power }>({ publicKey: c.hex(32), power: c.uint }),
  FORMAT_LIMITS.validators,
)

/** What follows from a genesis: its hash, the thresholds, the leaders and block 0. */
export class Chain {
  /** The hash of the genesis's meaning, whatever its file looks like. */
  readonly genesisHash: Hash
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

  /** `genesis` comes from `parseGenesis`. */
  constructor(readonly genesis: Genesis) {
    const meaning = new TextEncoder().encode(canonicalJson(genesis as unknown as Json))
    this.genesisHash = taggedHash(HashTag.genesis, meaning)
    this.validatorsHash = taggedHash(HashTag.validators, c.encode(validatorSetCodec, genesis.validators))
    this.totalPower = genesis.validators.reduce((sum, { power }) => sum + power, 0)
    this.quorum = genesis.quorum
    this.publicKeys = genesis.validators.map(({ publicKey }) => fromHex(publicKey))
    this.txWindowMs = parseDurationMs(genesis.params.txWindow) ?? 0
    this.genesisHeader = {
      version: HEADER_VERSION,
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
    this.genesisBlock = { view: 0, height: 0, hash: hashHeader(this.genesisHeader) }
  }

  get validatorCount(): number {
    return this.publicKeys.length
  }

  leaderOf(view: View): ValidatorIndex {
    return view % this.validatorCount
  }

  /** The power behind some signatures, whose signers the caller knows to be distinct. */
  powerOf(signed: Iterable<{ readonly signer: ValidatorIndex }>): Power {
    let power = 0
    for (const { signer } of signed) power += this.genesis.validators[signer]?.power ?? 0
    return power
  }
}
