import { isUtf8 } from 'node:buffer'
import { type BlockId, type ClientRule, sha256 } from '@flexbft/core'
import type { EngineApi } from '@flexbft/engine'
import { replies } from '@flexbft/replies'
import type { ProvableState } from '@flexbft/storage'
import { z } from 'zod'
import { proveWithCrossings } from '../crossings.js'
import { toBase64 } from '../http/base64.js'
import { ApiError } from '../http/errors.js'
import * as inputs from '../http/inputs.js'
import { type Context, type Route, route } from '../http/route.js'
import { boundaryNote, ruleName } from '../rule-text.js'

export function stateRoutes(context: Context): Route[] {
  const query = route({
    method: 'GET',
    path: '/v1/query/{path}',
    takesRest: true,
    operationId: 'query',
    summary: "The app's answer from the state committed under a rule. It is this node's word alone.",
    params: { path: z.string().describe('UTF-8 text, which may hold slashes') },
    query: { ...inputs.ruled, encoding: inputs.encoding },
    replies: { 200: replies.queryReply },
    handle({ params, query, caller }): Promise<replies.QueryReply> {
      const rule = inputs.unprovedRuleOf(query, context)
      const path = inputs.bytesOfPath(params.path, query.encoding)
      if (!isUtf8(path)) throw new ApiError('malformed', 'the path of a query must be UTF-8')
      const session = context.session()

      const { engine, slowInputs } = session

      return session.readUnder(rule, caller, (committed) => {
        slowInputs.check(caller)
        const state = stateUnder(engine, rule, committed)
        const value = slowInputs.run(caller, () =>
          engine.query(state, path.toString(), engine.blocks.get(committed)?.header.epoch),
        )
        return { height: committed.height, value, checkpoint: rule.checkpoint }
      })
    },
  })

  const state = route({
    method: 'GET',
    path: '/v1/state/{key}',
    takesRest: true,
    operationId: 'getState',
    summary: 'A stored value, or its absence, in the state committed under a rule, with a proof',
    params: { key: z.string().describe('Any bytes, percent-encoded where need be') },
    query: { ...inputs.ruled, encoding: inputs.encoding },
    replies: { 200: replies.stateReply },
    handle({ params, query, caller }): Promise<replies.StateReply> {
      const rule = inputs.ruleOf(query, context)
      const key = inputs.bytesOfPath(params.key, query.encoding)
      const session = context.session()

      return session.readUnder(rule, caller, (committed) => {
        const state = stateUnder(session.engine, rule, committed)
        const value = state.get(key.toString('latin1'))
        return {
          height: committed.height,
          hash: committed.hash,
          key: toBase64(key),
          value: value === undefined ? null : toBase64(value),
          proof: proveValue(session.engine, rule, committed, state, key),
        }
      })
    },
  })

  return [query, state]
}

function stateUnder(engine: EngineApi, rule: ClientRule, committed: BlockId): ProvableState {
  const state = engine.stateAt(committed)
  if (state === undefined) throw lagging(engine, rule, committed)
  return state
}

function proveValue(
  engine: EngineApi,
  rule: ClientRule,
  committed: BlockId,
  state: ProvableState,
  key: Buffer,
): replies.ValueProof | null {
  // The genesis header has no state root.
  const trie = committed.height === 0 ? undefined : state.prove(key.toString('latin1'))
  if (trie === undefined) return null

  const commit = proveWithCrossings(engine, rule, committed)
  if (commit === undefined) throw lagging(engine, rule, committed)
  return { version: 1, keyHash: sha256(key), nodes: trie.nodes, otherLeaf: trie.otherLeaf, commit }
}

function lagging(engine: EngineApi, rule: ClientRule, committed: BlockId): ApiError {
  const lag = `${ruleName(engine, rule)} stands at height ${committed.height} of ${engine.blocks.head.height}`
  const remedy = 'wait for the rule to catch up, or read under another'
  return new ApiError(
    'pruned',
    `${lag}, and this node no longer keeps that state; ${remedy}${boundaryNote(engine, rule)}`,
  )
}
