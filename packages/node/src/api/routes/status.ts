import { describeObstacle } from '@flexbft/core'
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
    query: { ...inputs.ruled },
    replies: { 200: replies.statusReply },
    handle({ query, caller }): Promise<replies.StatusReply> {
      const rule = inputs.unprovedRuleOf(query, context)
      const session = context.session()
      const { engine } = session

      return session.readUnder(rule, caller, (committed) => {
        const { epoch, obstacle } = engine.position(rule)
        return {
          ...statusReplyOf(engine, engine.status(), source.network()),
          committedHeight: committed.height,
          boundary: obstacle && describeObstacle(epoch, obstacle),
          checkpoint: rule.checkpoint,
          problems: source.findings().map(toReply),
        }
      })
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
    summary: 'The current validators, and how each has taken part lately',
    replies: { 200: replies.validatorsReply },
    handle(): Promise<replies.ValidatorsReply> {
      const session = context.session()
      return session.read(() => {
        const { lastVotes, validator: own } = session.engine.status()
        const { blocks, votes } = participation(session.engine)
        const { current } = session.engine.epochs
        const connected = new Set([
          own,
          ...networkReplyOf(current, source.network()).peers.map((peer) => peer.validator),
        ])
        return {
          blocks,
          validators: current.validators.members.map((validator, index) => ({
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
    summary: 'The latest view changes that this node has seen in the current epoch, with their causes',
    replies: { 200: replies.viewsReply },
    handle(): replies.ViewsReply {
      const { engine } = context.session()
      const { viewChanges } = engine.status()
      return {
        changes: viewChanges.map(({ view, timeMs, cause }) => ({
          view,
          leader: engine.epochs.current.validators.leaderOf(view),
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
    handle: () => networkReplyOf(source.slot.engine?.epochs.current ?? chain.firstEpoch, source.network()),
  })

  return [status, genesis, validators, views, network]
}

/** The head is left out, since its late votes are still on their way. */
function participation({ blocks, epochs: { current } }: EngineApi): { blocks: number; votes: number[] } {
  const votes = new Array<number>(current.validators.count).fill(0)
  const lowest = Math.max(
    blocks.baseHeight,
    current.genesisBlock.height + 1,
    blocks.head.height - PARTICIPATION_BLOCKS,
  )

  for (let height = lowest; height < blocks.head.height; height++) {
    const block = blocks.canonical(height)
    for (const { signer } of block === undefined ? [] : blocks.votes(block)) {
      votes[signer] = (votes[signer] ?? 0) + 1
    }
  }
  return { blocks: Math.max(0, blocks.head.height - lowest), votes }
}
