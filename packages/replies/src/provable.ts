/** Replies that come with a proof. They hold nothing that the proof does not cover. */

import { FORMAT_LIMITS } from '@flexbft/core'
import { z } from 'zod'
import { appEvent, base64, blockRef, hash, json, timeMs, uint, usedCheckpoint } from './fields.js'
import { accusation, anyAccusation, commitProof, crossing, path, txProof, valueProof } from './proofs.js'

export const commitReply = z.object({ height: uint, hash, proof: commitProof })
export type CommitReply = z.infer<typeof commitReply>

export const txReply = z.object({
  id: hash,
  status: z.enum(['pending', 'certified', 'committed', 'rejected', 'expired']),
  height: uint.nullable(),
  blockHash: hash.nullable(),
  payload: base64.nullable(),
  result: json,
  events: z.array(appEvent).readonly(),
  proof: txProof.nullable().describe('Null unless the status is `committed`'),
  reason: z
    .string()
    .optional()
    .describe('Why it was rejected or has expired, or why the rule has not entered its epoch'),
})
export type TxReply = z.infer<typeof txReply>

export const stateReply = z.object({
  height: uint,
  hash,
  key: base64,
  value: base64.nullable().describe('Null when nothing is stored under the key'),
  proof: valueProof.nullable().describe('Null at height 0, and on a chain whose state is a running hash'),
})
export type StateReply = z.infer<typeof stateReply>

export const ancestorReply = z.object({
  height: uint,
  hash,
  path: path.describe('From that hash to the `ancestorsRoot` of the descendant'),
})
export type AncestorReply = z.infer<typeof ancestorReply>

const crossings = z
  .array(crossing)
  .readonly()
  .optional()
  .describe("From the genesis to the evidence's epochs")

export const evidenceReply = z.object({ evidence: z.array(accusation), crossings })
export type EvidenceReply = z.infer<typeof evidenceReply>

/** What `flexbft culprits` writes. */
export const culpritsFile = z.object({ version: z.literal(1), evidence: z.array(anyAccusation), crossings })
export type CulpritsFile = z.infer<typeof culpritsFile>

export const emittedEvent = appEvent.extend({
  txId: hash.nullable().describe('Null for an event of the end-of-block step'),
})
export type EmittedEvent = z.infer<typeof emittedEvent>

export const commitEvent = z.object({
  height: uint,
  hash,
  parentHash: hash,
  view: uint,
  time: timeMs,
  txCount: uint,
  txIds: z.array(hash).max(FORMAT_LIMITS.blockTxs).readonly().optional(),
  outcomes: z
    .array(z.string())
    .max(FORMAT_LIMITS.blockTxs + 1)
    .readonly()
    .optional()
    .describe('As hashed: the JSON of `[result, events]`, or empty. The last is the end-of-block step.'),
  events: z.array(emittedEvent).optional(),
  proof: commitProof.optional(),
  checkpoint: usedCheckpoint,
})
export type CommitEvent = z.infer<typeof commitEvent>

export const revertEvent = z.object({
  height: uint.describe('The stream goes on from the child of this block'),
  hash,
  blocks: z.array(blockRef).describe('The blocks undone, lowest first'),
})
export type RevertEvent = z.infer<typeof revertEvent>
