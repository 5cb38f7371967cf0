import { blockIdCodec, headerCodec } from '../chain/header.js'
import { FORMAT_LIMITS } from '../chain/units.js'
import * as c from '../encoding/codec.js'
import type * as m from './types.js'
import { BLAME_CAUSES } from './types.js'

const signed: c.Fields<m.Signed> = { signer: c.uint, signature: c.signature }
const signedHeader: c.Fields<m.SignedHeader> = { header: headerCodec, signature: c.signature }
const perValidator = <T>(item: c.Codec<T>): c.Codec<readonly T[]> => c.list(item, FORMAT_LIMITS.validators)

export const blameCauseCodec: c.Codec<m.BlameCause> = c.oneOf(BLAME_CAUSES)
export const signaturesCodec: c.Codec<readonly m.Signed[]> = perValidator(c.struct(signed))
export const hashPathCodec: c.Codec<readonly string[]> = c.list(c.hash, FORMAT_LIMITS.merkleDepth)

export const voteCodec: c.Codec<m.Vote> = c.struct<m.Vote>({ block: blockIdCodec, ...signed })

export const certificateCodec: c.Codec<m.Certificate> = c.struct<m.Certificate>({
  block: blockIdCodec,
  votes: signaturesCodec,
})

export const signedHeaderCodec: c.Codec<m.SignedHeader> = c.struct(signedHeader)

export const proposalCodec: c.Codec<m.Proposal> = c.struct<m.Proposal>({
  ...signedHeader,
  parentVotes: signaturesCodec,
  statuses: perValidator(c.struct<m.SignedLock>({ lock: blockIdCodec, ...signed })),
})

export const statusCodec: c.Codec<m.Status> = c.struct<m.Status>({
  view: c.uint,
  lock: certificateCodec,
  ...signed,
})

export const blameCodec: c.Codec<m.Blame> = c.struct<m.Blame>({
  view: c.uint,
  cause: blameCauseCodec,
  ...signed,
})

export const blameCertificateCodec: c.Codec<m.BlameCertificate> = c.struct<m.BlameCertificate>({
  view: c.uint,
  blames: perValidator(c.struct<m.SignedCause>({ cause: blameCauseCodec, ...signed })),
})

const equivocation: c.Fields<m.Equivocation> = {
  first: signedHeaderCodec,
  second: signedHeaderCodec,
}
export const equivocationCodec: c.Codec<m.Equivocation> = c.struct(equivocation)

export const attestationCodec: c.Codec<m.Attestation> = c.struct<m.Attestation>({
  block: blockIdCodec,
  durationMs: c.uint,
  ...signed,
})

export const reportContent: c.Fields<Omit<m.Report, keyof m.Signed>> = {
  timeMs: c.uint,
  challenge: c.nullable(c.hash),
  answers: perValidator(
    c.struct<m.Answer>({ challenge: c.hash, vote: c.nullable(voteCodec), finalVote: c.nullable(voteCodec) }),
  ),
  evidence: c.struct<m.ViewEvidence>({
    lock: certificateCodec,
    entry: c.nullable(blameCertificateCodec),
    proposal: c.nullable(proposalCodec),
    equivocation: c.nullable(equivocationCodec),
  }),
}
export const reportCodec: c.Codec<m.Report> = c.struct<m.Report>({ ...reportContent, ...signed })

const conflictingVotes: c.Fields<m.ConflictingVotes> = {
  lower: voteCodec,
  higher: voteCodec,
  witness: c.nullable(
    c.struct<m.ForkWitness>({ header: headerCodec, ancestorHash: c.hash, path: hashPathCodec }),
  ),
}

const evidence: c.Variants<m.Evidence> = {
  'double-proposal': equivocation,
  'double-vote': conflictingVotes,
  'conflicting-final-votes': conflictingVotes,
}

export const evidenceCodec: c.Codec<m.Evidence> = c.union<m.Evidence>(evidence)

export const anyEvidenceCodec: c.Codec<m.AnyEvidence> = c.union<m.AnyEvidence>({
  ...evidence,
  'false-status': {
    vote: voteCodec,
    header: headerCodec,
    status: c.struct<m.FalseStatus['status']>({ view: c.uint, lock: blockIdCodec, ...signed }),
  },
})
