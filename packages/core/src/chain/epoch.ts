import { parseDurationMs } from '../encoding/duration.js'
import type { Hash } from '../encoding/hash.js'
import type { GenesisParams } from './genesis.js'
import type { Handover } from './handover.js'
import { type BlockId, type Header, idOf } from './header.js'
import type { Power } from './units.js'
import { ValidatorSet } from './validator-set.js'

const DEFAULT_OVERLAP_MS = 7 * 86_400_000

/** One run of the protocol by one validator set. Views, locks and signatures mean something only within it. */
export class Epoch {
  readonly validators: ValidatorSet
  /** The block that it builds on, which counts as certified in its view 0. */
  readonly genesisBlock: BlockId

  constructor(
    /** The genesis's is 0. */
    readonly number: number,
    /** The genesis hash, or the hash of the block that closed the epoch before. Every signature covers it. */
    readonly id: Hash,
    readonly handover: Handover,
    /** Of block 0, or of the block that closed the epoch before. */
    readonly genesisHeader: Header,
  ) {
    this.validators = new ValidatorSet(handover.validators, handover.quorum, number)
    this.genesisBlock = { ...idOf(genesisHeader), view: 0 }
  }

  /** The epoch that a closing block begins. The caller has checked that the header commits to the handover. */
  static after(closing: Header, handover: Handover): Epoch {
    return new Epoch(closing.epoch + 1, idOf(closing).hash, handover, closing)
  }

  /** `n` */
  get totalPower(): Power {
    return this.validators.totalPower
  }

  /** `qr` */
  get quorum(): Power {
    return this.validators.quorum
  }

  get params(): GenesisParams {
    return this.handover.params
  }

  /** How long this epoch's set goes on certifying its tail, at most, once the next has begun. */
  get overlapMs(): number {
    return parseDurationMs(this.params.overlap ?? '') ?? DEFAULT_OVERLAP_MS
  }

  /** Whether a header says that it is of this epoch. */
  owns(header: Header): boolean {
    return (
      header.epoch === this.number &&
      (header.epochId === undefined ? this.number === 0 : header.epochId === this.id)
    )
  }
}
