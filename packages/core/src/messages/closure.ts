import { approvalCodec, handoverCodec } from '../chain/handover.js'
import { headerCodec } from '../chain/header.js'
import * as c from '../encoding/codec.js'
import type { Hash } from '../encoding/hash.js'
import type { Crossing } from '../proofs/types.js'
import { hashPathCodec } from './codecs.js'
import { basisCodec } from './snapshot.js'

/** A crossing as nodes pass it on, with the closing block's peaks, from which the ancestor accumulator goes on. */
export interface Closure {
  readonly crossing: Crossing
  readonly peaks: readonly Hash[]
}

export const closureFields: c.Fields<Closure> = {
  crossing: c.struct<Crossing>({
    version: c.version('a crossing', 1),
    header: headerCodec,
    handover: handoverCodec,
    approval: c.nullable(approvalCodec),
    bases: c.list(basisCodec, 3),
  }),
  peaks: hashPathCodec,
}

export const closureCodec: c.Codec<Closure> = c.struct(closureFields)
