import {
  ancestorAt,
  extendsBlock,
  type Hash,
  type HeldBlock,
  parseOutcome,
  type Rule,
  required,
} from '@flexbft/core'
import type { EngineApi } from '@flexbft/engine'
import { replies } from '@flexbft/replies'
import { z } from 'zod'
import { prunedBlock } from '../block-contents.js'
import { toBase64 } from '../http/base64.js'
import { ApiError } from '../http/errors.js'
import * as inputs from '../http/inputs.js'
import { type Context, type Route, route } from '../http/route.js'
import { boundaryNote, ruleName } from '../rule-text.js'

export const HEIGHTS_LISTED_MAX = 200

const error = 'expected a height, or a hash of 64 hex digits'
const heightOrHash = z.union(
  [
    z
      .string()
      .regex(/^[0-9a-fA-F]{64}$/, { error })
      .toLowerCase(),
    inputs.height,
  ],
  { error },
)

export function blockRoutes(context: Context): Route[] {
  const one = route({
    method: 'GET',
    path: '/v1/blocks/{height}',
    operationId: 'getBlock',
    summary:
      'The certified block at a height, or the block with a hash on any fork. With `rule`, only a committed one.',
    params: { height: heightOrHash },
    query: {
      rule: inputs.rule.describe('Answers only with a block that is committed under this rule'),
      checkpoint: inputs.checkpoint,
    },
    replies: { 200: replies.blockReply },
    handle({ params, query, caller, reply }): Promise<string> {
      const rule = query.rule === undefined ? undefined : inputs.ruleOf(query, context)
      const session = context.session()
      const { engine, contents } = session

      // The text of a full block takes milliseconds to write, so that is done within the turn too.
      const write = (): string => {
        const block =
          rule === undefined ? findBlock(engine, params.height) : findCommitted(engine, rule, params.height)
        const ids = contents.txIds(block)
        const outcomes = contents.outcomes(block)
        const txs = contents.txs(block).map(({ payload }, index) => ({
          id: required(ids[index], "a transaction's id"),
          payload: toBase64(payload),
          ...parseOutcome(outcomes[index] ?? ''),
        }))
        const end = parseOutcome(outcomes[txs.length] ?? '')

        reply.type('application/json; charset=utf-8')
        return JSON.stringify({
          ...summaryOf(engine, block),
          header: block.header,
          txs,
          end,
        } satisfies replies.BlockReply)
      }
      return rule === undefined ? session.read(write) : session.readUnder(rule, caller, write)
    },
  })

  const recent = route({
    method: 'GET',
    path: '/v1/blocks',
    operationId: 'listBlocks',
    summary: 'Recent blocks on every fork, with their voters and without their transactions',
    query: {
      to: inputs.height.optional().describe('The highest height; the newest by default'),
      limit: inputs.wholeNumber(1, HEIGHTS_LISTED_MAX).optional().describe('How many heights; 20 by default'),
    },
    replies: { 200: replies.blocksReply },
    handle({ query: { to = Number.POSITIVE_INFINITY, limit = 20 } }): Promise<replies.BlocksReply> {
      const session = context.session()
      const { engine } = session

      return session.read(() => {
        // An abandoned fork may be longer than the one that replaced it.
        let top = Math.min(to, engine.blocks.head.height)
        const topMax = Math.min(to, top + limit - 1)
        while (top < topMax && engine.blocks.atHeight(top + 1).length > 0) top++

        const blocks: replies.BlockSummary[] = []
        for (let height = top; height > top - limit && height >= 0; height--) {
          for (const block of engine.blocks.atHeight(height)) blocks.push(summaryOf(engine, block))
        }
        return { blocks }
      })
    },
  })

  return [one, recent]
}

function findBlock({ blocks }: EngineApi, name: Hash | number): HeldBlock {
  const block = typeof name === 'string' ? blocks.findByHash(name) : blocks.canonical(name)
  if (block !== undefined) return block

  if (typeof name === 'string') throw new ApiError('unknown', `this node holds no block with hash ${name}`)
  if (name < blocks.baseHeight) throw prunedBlock(blocks, name)
  throw new ApiError('unknown', `no block ${name} yet; the highest at this node is ${blocks.head.height}`)
}

/** A `final` commit may lie off the canonical chain, so a height is looked up under the committed block. */
function findCommitted(engine: EngineApi, rule: Rule, name: Hash | number): HeldBlock {
  const { blocks } = engine
  const committed = engine.committed(rule)
  if (typeof name === 'string') {
    const block = findBlock(engine, name)
    if (extendsBlock(blocks, committed, block)) return block
  } else if (name <= committed.height) {
    const ancestor = ancestorAt(blocks, committed, name)
    const block = ancestor && blocks.get(ancestor)
    if (block === undefined) throw prunedBlock(blocks, name)
    return block
  }

  const cause = `block ${name} is not committed under ${ruleName(engine, rule)}`
  throw new ApiError(
    'not-committed',
    `${cause}, which has reached height ${committed.height}${boundaryNote(engine, rule)}`,
  )
}

function summaryOf({ blocks, epochs }: EngineApi, block: HeldBlock): replies.BlockSummary {
  const { height, parentHash, epoch, view, timeMs, txCount } = block.header
  // The validators of an epoch that a fork has left are no longer known.
  const followed = epochs.at(epoch)
  const validators = followed?.owns(block.header) ? followed.validators : undefined
  const votes = blocks.votes(block)
  return {
    height,
    hash: block.hash,
    parentHash,
    epoch,
    view,
    time: timeMs,
    leader: height === 0 ? null : (validators?.leaderOf(view) ?? null),
    txCount,
    voters: votes.map(({ signer }) => signer),
    power: validators?.powerOf(votes) ?? 0,
    canonical: blocks.canonical(height)?.hash === block.hash,
  }
}
