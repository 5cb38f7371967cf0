/** Replies that are one node's word. */

import { BLAME_CAUSES } from '@flexbft/core'
import { z } from 'zod'
import { base64, blockId, errorDetail, hash, json, outcome, timeMs, uint, usedCheckpoint } from './fields.js'
import { header } from './proofs.js'

export const problem = z.object({
  code: z.string().describe('Stable, for scripts. Later releases may add codes'),
  severity: z.enum(['problem', 'warning']),
  message: z.string(),
  remedy: z.string(),
})
export type Problem = z.infer<typeof problem>

export const statusReply = z.object({
  chainId: z.string(),
  genesisHash: hash,
  epoch: uint.optional().describe('The number of the current epoch. Older nodes leave it out'),
  view: uint,
  leader: uint.describe('An index into the validators of the current epoch'),
  height: uint.describe('The highest certified block that this node holds'),
  committedHeight: uint.describe('Under the rule asked for'),
  boundary: z.string().optional().describe('Why that rule has not entered the next epoch, if that is so'),
  checkpoint: usedCheckpoint,
  retirement: z
    .object({
      epoch: uint.describe('Its last'),
      waitsFor: z.string().nullable().describe('Null once it may be switched off'),
    })
    .optional()
    .describe('At a validator that has left the set'),
  peers: uint,
  syncing: z.boolean(),
  knownHeight: uint.describe('The highest certificate seen; above `height` while the node catches up'),
  baseHeight: uint.describe('The lowest height above 0 that has not been pruned'),
  headAgeMs: uint.describe('Since `height` last moved'),
  timeoutMs: uint.describe('The present view timeout'),
  time: timeMs.describe("This node's clock, in Unix milliseconds"),
  app: z.string(),
  quorum: uint,
  totalPower: uint,
  validator: uint.nullable().describe("This node's index; null for an observer"),
  signing: z.enum(['observer', 'waiting', 'guarded', 'active']),
  mempool: z.object({ txs: uint, bytes: uint }),
  divergence: z
    .object({ height: uint, reason: z.string() })
    .nullable()
    .describe("Set while this node's app disagrees with a certified block"),
  needsSnapshot: z.boolean(),
  problems: z
    .array(problem)
    .optional()
    .describe('Why this node, the chain or a rule is stuck, causes first. Older nodes leave it out'),
})
export type StatusReply = z.infer<typeof statusReply>

export const acceptedReply = z.object({ id: hash })
export type AcceptedReply = z.infer<typeof acceptedReply>

export const includedReply = z.object({
  id: hash,
  height: uint,
  blockHash: hash,
  result: json,
  checkpoint: usedCheckpoint,
})
export type IncludedReply = z.infer<typeof includedReply>

export const batchReply = z.object({
  results: z.array(z.union([acceptedReply, z.object({ error: errorDetail })])),
})
export type BatchReply = z.infer<typeof batchReply>

export const queryReply = z.object({ height: uint, value: json, checkpoint: usedCheckpoint })
export type QueryReply = z.infer<typeof queryReply>

export const blockSummary = z.object({
  height: uint,
  hash,
  parentHash: hash,
  epoch: uint.optional().describe('Whose validators `leader` and `voters` index. Older nodes leave it out'),
  view: uint,
  time: timeMs,
  leader: uint.nullable().describe('Null for the genesis block'),
  txCount: uint,
  voters: z.array(uint).describe('The validators whose votes this node holds'),
  power: uint.describe('Their power together'),
  canonical: z.boolean().describe('False on another fork, and for a block not yet certified'),
})
export type BlockSummary = z.infer<typeof blockSummary>

export const blockReply = blockSummary.extend({
  header,
  txs: z.array(outcome.extend({ id: hash, payload: base64 })),
  end: outcome.describe('What the end-of-block step returned and announced'),
})
export type BlockReply = z.infer<typeof blockReply>

export const blocksReply = z.object({ blocks: z.array(blockSummary).describe('Highest first') })
export type BlocksReply = z.infer<typeof blocksReply>

export const heightsReply = z.object({
  height: uint.describe('The highest certified block'),
  checkpoint: usedCheckpoint,
  rules: z.array(
    z.object({
      rule: z.string(),
      height: uint,
      hash,
      safeTo: z.int(),
      liveTo: z.int(),
      boundary: z.string().optional(),
    }),
  ),
})
export type HeightsReply = z.infer<typeof heightsReply>

export const validatorsReply = z.object({
  blocks: uint.describe('How many recent blocks `votes` is counted over'),
  validators: z.array(
    z.object({
      index: uint,
      name: z.string(),
      publicKey: z.string(),
      power: uint,
      votes: uint,
      lastVote: blockId.nullable(),
      connected: z.boolean().describe('It is this node, or has a direct link to it'),
    }),
  ),
})
export type ValidatorsReply = z.infer<typeof validatorsReply>

export const viewsReply = z.object({
  changes: z
    .array(
      z.object({
        view: uint.describe('The view entered'),
        leader: uint,
        time: timeMs,
        cause: z.enum([...BLAME_CAUSES, 'jump']),
      }),
    )
    .describe('Oldest first'),
})
export type ViewsReply = z.infer<typeof viewsReply>

export const networkReply = z.object({
  peerId: z.string(),
  addresses: z.array(z.string()).readonly(),
  peers: z.array(
    z.object({
      id: z.string(),
      validator: uint.nullable().describe('In the current epoch'),
      key: z.string().nullable().optional().describe('The validator key that it speaks for, in a set or not'),
      features: z.array(z.string()).readonly().optional().describe('What its version shares with this one'),
      direction: z.enum(['inbound', 'outbound']).nullable(),
      clockOffsetMs: z.number().nullable().describe("How far the peer's clock is ahead of this node's"),
    }),
  ),
  refused: z.array(z.object({ id: z.string(), reason: z.string(), time: timeMs })),
})
export type NetworkReply = z.infer<typeof networkReply>

export const okReply = z.object({ ok: z.literal(true) })

/** The shape alone; `parseGenesis` judges the contents. */
export const genesisReply = z.object({
  version: z.literal(1),
  chainId: z.string(),
  time: z.string(),
  validators: z.array(z.object({ name: z.string(), publicKey: z.string(), power: uint })),
  quorum: uint,
  app: z.object({
    name: z.string(),
    state: json,
    version: uint.optional(),
    setsValidators: z.boolean().optional(),
  }),
  params: z.object({
    stateCommitment: z.enum(['merkle', 'running-hash']),
    blockBytesMax: uint,
    blockTxsMax: uint,
    txBytesMax: uint,
    txWindow: z.string(),
    overlap: z.string().optional(),
  }),
})
