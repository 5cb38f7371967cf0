import { type Crossing, handoverSchema, type SignedChange } from '@flexbft/core'
import { z } from 'zod'
import { hash, timeMs, uint } from './fields.js'
import { approval, crossing, header } from './proofs.js'
import { genesisReply } from './unproved.js'

export const epochSummary = z.object({
  number: uint.describe("The genesis's is 0"),
  id: hash.describe('The genesis hash, or the hash of the block that closed the epoch before'),
  quorum: uint,
  totalPower: uint,
  validators: genesisReply.shape.validators.readonly(),
  params: genesisReply.shape.params,
  appVersion: uint,
  startHeight: uint.describe('Of its first block'),
  startTime: timeMs.describe('Of the block before that'),
  end: z
    .object({ height: uint, hash, by: z.enum(['app', 'change']), sealed: z.boolean() })
    .nullable()
    .describe('Its closing block; null for the current epoch'),
})
export type EpochSummary = z.infer<typeof epochSummary>

export const epochsReply = z.object({
  epochs: z.array(epochSummary),
  next: uint.nullable().describe('The `from` of the next page, if there is one'),
})
export type EpochsReply = z.infer<typeof epochsReply>

export type { Crossing }

export const epochStart = z.object({ header, handover: handoverSchema })
export type EpochStart = z.infer<typeof epochStart>

export const crossingsReply = z.object({ crossings: z.array(crossing) })
export type CrossingsReply = z.infer<typeof crossingsReply>

export const signedChange: z.ZodType<SignedChange> = z.object({
  epochId: hash,
  handover: handoverSchema,
  approval,
})
