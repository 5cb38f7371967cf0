/** The JSON of proofs and evidence. What passes is safe to hand to the functions that check them. */

import type { Approval, AuditRecords, CommitBasis, CommitProof, Crossing } from '@flexbft/core'
import { FORMAT_LIMITS, type Header, handoverSchema } from '@flexbft/core'
import { z } from 'zod'
import { blockId, hash, uint } from './fields.js'

const perValidator = <T>(item: z.ZodType<T>): z.ZodType<readonly T[]> =>
  z.array(item).max(FORMAT_LIMITS.validators)

const signature = z.string().regex(/^[0-9a-f]{128}$/, { error: 'expected 128 lower-case hex digits' })
export const signed = z.object({ signer: uint, signature })
export const path: z.ZodType<readonly string[]> = z.array(hash).max(FORMAT_LIMITS.merkleDepth)

const commonFields = z.object({
  epoch: uint,
  view: uint,
  height: uint,
  parentView: uint,
  parentHash: hash,
  timeMs: uint,
  validatorsHash: hash,
  txCount: uint,
  bodyHash: hash,
  receiptsRoot: hash,
  stateRoot: hash,
  ancestorsRoot: hash,
})

export const header: z.ZodType<Header> = z.discriminatedUnion('version', [
  z.object({ version: z.literal(1), ...commonFields.shape }),
  z.object({
    version: z.literal(2),
    ...commonFields.shape,
    epochId: hash,
    closing: z.object({ by: z.enum(['app', 'change']), handoverHash: hash }).nullable(),
    tailOf: z.object({ height: uint, hash }).nullable(),
  }),
])

const descendant = z.object({ header, path })
const votes = perValidator(signed)

const basis: z.ZodType<CommitBasis> = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('genesis') }),
  z.object({ kind: z.literal('epoch'), block: descendant }),
  z.object({ kind: z.literal('quorum'), block: descendant, votes, child: header, childVotes: votes }),
  z.object({
    kind: z.literal('sync'),
    blocks: perValidator(
      descendant.extend({ attestations: perValidator(signed.extend({ durationMs: uint })) }),
    ),
  }),
  z.object({ kind: z.literal('final'), blocks: perValidator(descendant.extend({ votes })) }),
])

export const approval: z.ZodType<Approval> = z.object({
  expiresAtMs: uint,
  signatures: z.array(z.object({ publicKey: hash, signature })).max(2 * FORMAT_LIMITS.validators),
})

export const crossing: z.ZodType<Crossing> = z.object({
  version: z.literal(1),
  header,
  handover: handoverSchema,
  approval: approval.nullable(),
  bases: z.array(basis).max(3),
})

export const commitProof: z.ZodType<CommitProof> = z.object({
  version: z.literal(1),
  header,
  basis,
  crossings: z.array(crossing).readonly().optional(),
})

export const txProof = z.object({
  version: z.literal(1),
  nonce: z
    .string()
    .regex(/^[0-9a-f]{32}$/, { error: 'expected 32 lower-case hex digits' })
    .describe('With the payload, it hashes to the id'),
  index: uint.describe('The position in the block'),
  path: path.describe('From the receipt to the `receiptsRoot` of the header'),
  commit: commitProof,
})
export type TxProof = z.infer<typeof txProof>

export const valueProof = z.object({
  version: z.literal(1),
  keyHash: hash.describe('The SHA-256 of the key, whose digits are the path through the trie'),
  nodes: z
    .array(z.object({ branches: z.int().min(0).max(0xffff), siblings: z.array(hash).max(16).readonly() }))
    .max(64)
    .readonly(),
  otherLeaf: z.object({ keyHash: hash, valueHash: hash }).nullable(),
  commit: commitProof,
})
export type ValueProof = z.infer<typeof valueProof>

const signedHeader = z.object({ header, signature })
const vote = signed.extend({ block: blockId })
const accused = uint.describe('The index of the validator that signed both')
const epoch = z
  .object({ number: uint, id: hash })
  .optional()
  .describe('Whose validators signed; left out for the first')
const witness = z.object({ header, ancestorHash: hash, path }).nullable()
const signedLock = signed.extend({ lock: blockId })
const conflictingVotes = {
  accused,
  epoch,
  lower: vote,
  higher: vote,
  witness,
}

export const accusation = z.discriminatedUnion('type', [
  z.object({ type: z.literal('double-proposal'), accused, epoch, first: signedHeader, second: signedHeader }),
  z.object({ type: z.literal('double-vote'), ...conflictingVotes }),
  z.object({ type: z.literal('conflicting-final-votes'), ...conflictingVotes }),
])
export type Accusation = z.infer<typeof accusation>

/** Only `flexbft culprits` makes the last kind. */
export const anyAccusation = z.discriminatedUnion('type', [
  ...accusation.options,
  z.object({
    type: z.literal('false-status'),
    accused,
    epoch,
    vote,
    header,
    status: signedLock.extend({ view: uint }),
  }),
])
export type AnyAccusation = z.infer<typeof anyAccusation>

export const auditReply: z.ZodType<AuditRecords> = z.object({
  blocks: z
    .array(z.object({ header, votes, witness }))
    .max(64)
    .describe('Of that view, at that height and above'),
  openers: z
    .array(signedHeader.extend({ parentVotes: votes, statuses: perValidator(signedLock) }))
    .max(32)
    .describe('First proposals of later views, whose status sets have a lock below that block'),
  next: uint.describe('The first view that `openers` does not cover'),
})
