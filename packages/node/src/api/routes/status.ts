import type { EngineApi } from '@flexbft/engine'
import { replies } from '@flexbft/replies'
import { toReply } from '../../diagnosis/finding.js'
import * as inputs from '../http/inputs.js'
import { type Context, type Route, route } from '../http/route.js'
import { networkReplyOf, statusReplyOf } from '../status-replies.js'

export const PARTICIPATION_BLOCKS = 100

export function statusRoutes(context: Context): Route[] {
  const { source } = context
  const { chain } = source

  const status = route({
    method: 'GET',
    path: '/v1/status',
    operationId: 'getStatus',
    summary: 'Where this node and the chain stand',
    query: { rule: inputs.rule },
    replies: { 200: replies.statusReply },
    handle({ query, caller }): Promise<replies.StatusReply> {
      const rule = inputs.ruleOf(query.rule, chain)
      const session = context.session()
      const { engine } = session

      return session.readUnder(rule, caller, (committed) => ({
        ...statusReplyOf(engine, engine.status(), source.network()),
        committedHeight: committed.height,
        problems: source.findings().map(toReply),
      }))
    },
  })

  const genesis = route({
    method: 'GET',
    path: '/v1/genesis',
    operationId: 'getGenesis',
    summary: 'The genesis, as a file would hold it. Compare its hash with one that you trust.',
    replies: { 200: replies.genesisReply },
    handle: () => chain.genesis,
  })

  const validators = route({
    method: 'GET',
    path: '/v1/validators',
    operationId: 'getValidators',
    summary: 'The validators, and how each has taken part lately',
    replies: { 200: replies.validatorsReply },
    handle(): Promise<replies.ValidatorsReply> {
      const session = context.session()
      return session.read(() => {
        const { lastVotes, validator: own } = session.engine.status()
        const { blocks, votes } = participation(session.engine)
        const connected = new Set([own, ...source.network().peers.map((peer) => peer.validator)])
        return {
          blocks,
          validators: chain.genesis.validators.map((validator, index) => ({
            index,
            ...validator,
            votes: votes[index] ?? 0,
            lastVote: lastVotes[index] ?? null,
            connected: connected.has(index),
          })),
        }
      })
    },
  })

  const views = route({
    method: 'GET',
    path: '/v1/views',
    operationId: 'getViews',
    summary: 'The latest view changes that this node has seen since it started, with their causes',
    replies: { 200: replies.viewsReply },
    handle(): replies.ViewsReply {
      const { viewChanges } = context.session().engine.status()
      return {
        changes: viewChanges.map(({ view, timeMs, cause }) => ({
          view,
          leader: chain.leaderOf(view),
          time: timeMs,
          cause,
        })),
      }
    },
  })

  const network = route({
    method: 'GET',
    path: '/v1/network',
    operationId: 'getNetwork',
    summary:
      "This node's peers and those it turned away. Their addresses are withheld, for hidden validators.",
    replies: { 200: replies.networkReply },
    handle: () => networkReplyOf(source.network()),
  })

  return [status, genesis, validators, views, network]
}

/** The head is left out, since its late votes are still on their way. */
function participation({ blocks, chain }: EngineApi): { blocks: number; votes: number[] } {
  const votes = new Array<number>(chain.validatorCount).fill(0)
  const lowest = Math.max(blocks.baseHeight, blocks.head.height - PARTICIPATION_BLOCKS)

  for (let height = lowest; height < blocks.head.height; height++) {
    const block = blocks.canonical(height)
    for (const { signer } of block === undefined ? [] : blocks.votes(block)) {
      votes[signer] = (votes[signer] ?? 0) + 1
    }
  }
  return { blocks: Math.max(0, blocks.head.height - lowest), votes }
}
