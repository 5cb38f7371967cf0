import * as c from '../encoding/codec.js'
import { type Hash, HashTag, taggedHash } from '../encoding/hash.js'
import { fromHex } from '../encoding/hex.js'
import type { GenesisValidator } from './genesis.js'
import { FORMAT_LIMITS, type Power, type ValidatorIndex, type View } from './units.js'

const membersCodec = c.list(
  c.struct<{ publicKey: string; power: Power }>({ publicKey: c.hex(32), power: c.uint }),
  FORMAT_LIMITS.validators,
)

type Signers = Iterable<{ readonly signer: ValidatorIndex }>

/** Who validates, with what power, and how much of it certifies a block. A signer's index means something only here. */
export class ValidatorSet {
  /** What headers commit to. */
  readonly hash: Hash
  /** `n` */
  readonly totalPower: Power
  readonly publicKeys: readonly Uint8Array[]
  private readonly indexes: ReadonlyMap<string, ValidatorIndex>

  constructor(
    readonly members: readonly GenesisValidator[],
    /** `qr` */
    readonly quorum: Power,
    /** It shifts the leaders, so that frequent epochs cannot keep one in place. */
    private readonly epochNumber: number = 0,
  ) {
    this.hash = taggedHash(HashTag.validators, c.encode(membersCodec, members))
    this.totalPower = members.reduce((sum, { power }) => sum + power, 0)
    this.publicKeys = members.map(({ publicKey }) => fromHex(publicKey))
    this.indexes = new Map(members.map(({ publicKey }, index) => [publicKey, index]))
  }

  get count(): number {
    return this.members.length
  }

  leaderOf(view: View): ValidatorIndex {
    return ((view % this.count) + this.epochNumber) % this.count
  }

  indexOf(publicKey: string | undefined): ValidatorIndex | undefined {
    return publicKey === undefined ? undefined : this.indexes.get(publicKey)
  }

  /** The power behind some signatures, whose signers the caller knows to be distinct. */
  powerOf(signed: Signers): Power {
    let power = 0
    for (const { signer } of signed) power += this.members[signer]?.power ?? 0
    return power
  }

  /** Whether those have `qr` of the power. */
  isQuorum(signed: Signers): boolean {
    return this.powerOf(signed) >= this.quorum
  }
}
