import type { Epoch } from '../chain/epoch.js'
import { type BlockId, blockIdCodec } from '../chain/header.js'
import type { View } from '../chain/units.js'
import * as c from '../encoding/codec.js'
import * as codecs from '../messages/codecs.js'
import type {
  BlameCertificate,
  Certificate,
  Equivocation,
  FinalVote,
  Status,
  Vote,
} from '../messages/types.js'

/** What forbids a validator to contradict itself. It is synced to disk before anything signed is sent. */
export interface SigningRecord {
  readonly version: 1
  readonly view: View
  /** The blame certificate that began `view`, kept until one of its blocks is certified. */
  readonly entry: BlameCertificate | null
  readonly lock: Certificate
  readonly lastProposal: BlockId | null
  readonly lastVote: Vote | null
  readonly lastStatus: Status | null
  /** The latest view in which its leader was seen to equivocate, or 0. */
  readonly equivocatedView: View
  readonly equivocation: Equivocation | null
  /** Its block is the permanent lock. */
  readonly lastFinalVote: FinalVote | null
}

export const signingRecordCodec: c.Codec<SigningRecord> = c.struct<SigningRecord>({
  version: c.version('the signing record', 1),
  view: c.uint,
  entry: c.nullable(codecs.blameCertificateCodec),
  lock: codecs.certificateCodec,
  lastProposal: c.nullable(blockIdCodec),
  lastVote: c.nullable(codecs.voteCodec),
  lastStatus: c.nullable(codecs.statusCodec),
  equivocatedView: c.uint,
  equivocation: c.nullable(codecs.equivocationCodec),
  lastFinalVote: c.nullable(codecs.voteCodec),
})

/** Everyone starts in view 1, locked on the genesis block. */
export function firstRecord({ genesisBlock }: Pick<Epoch, 'genesisBlock'>): SigningRecord {
  return {
    version: 1,
    view: 1,
    entry: null,
    lock: { block: genesisBlock, votes: [] },
    lastProposal: null,
    lastVote: null,
    lastStatus: null,
    equivocatedView: 0,
    equivocation: null,
    lastFinalVote: null,
  }
}
