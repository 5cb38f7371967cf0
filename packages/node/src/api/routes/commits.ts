import { ancestorAt, describeObstacle, formatRule, proveAncestor, toleranceOf } from '@flexbft/core'
import { replies } from '@flexbft/replies'
import { prunedBlock } from '../block-contents.js'
import { proveWithCrossings } from '../crossings.js'
import { ApiError } from '../http/errors.js'
import * as inputs from '../http/inputs.js'
import { type Context, type Route, route } from '../http/route.js'
import { boundaryNote, ruleName } from '../rule-text.js'

export const RULES_ASKED_MAX = 16

export function commitRoutes(context: Context): Route[] {
  const commit = route({
    method: 'GET',
    path: '/v1/commit',
    operationId: 'getCommit',
    summary: 'The newest block committed under a rule, or an older one, with its proof',
    query: { ...inputs.ruled, height: inputs.height.optional() },
    replies: { 200: replies.commitReply },
    handle({ query, caller }): Promise<replies.CommitReply> {
      const rule = inputs.ruleOf(query, context)
      const session = context.session()
      const { engine } = session

      return session.readUnder(rule, caller, (committed) => {
        const { height = committed.height } = query
        if (height > committed.height) {
          const reached = `${ruleName(engine, rule)} has reached height ${committed.height} at this node${boundaryNote(engine, rule)}`
          throw new ApiError('not-committed', `block ${height} is not committed yet: ${reached}`)
        }
        const block = ancestorAt(engine.blocks, committed, height)
        const proof = block && proveWithCrossings(engine, rule, block)
        if (block === undefined || proof === undefined) throw prunedBlock(engine.blocks, height)
        return { height, hash: block.hash, proof }
      })
    },
  })

  const heights = route({
    method: 'GET',
    path: '/v1/heights',
    operationId: 'getHeights',
    summary: 'The newest block committed under each of several rules, without proofs',
    query: { rule: inputs.several(RULES_ASKED_MAX).optional(), checkpoint: inputs.checkpoint },
    replies: { 200: replies.heightsReply },
    async handle({ query, caller }): Promise<replies.HeightsReply> {
      const texts = query.rule ?? ['quorum:qr', 'quorum:n', 'final:n']
      const rules = texts.map((text) => inputs.unprovedRuleOf({ ...query, rule: text }, context))
      const session = context.session()
      await Promise.all(rules.map((rule) => session.readUnder(rule, caller, () => {})))

      return session.read(() => ({
        height: session.engine.blocks.head.height,
        checkpoint: rules[0]?.checkpoint,
        rules: rules.map((rule) => {
          const { height, hash } = session.engine.committed(rule)
          const { epoch, rule: there, obstacle } = session.engine.position(rule)
          const boundary = obstacle && describeObstacle(epoch, obstacle)
          return { rule: formatRule(there), height, hash, ...toleranceOf(there, epoch), boundary }
        }),
      }))
    },
  })

  const ancestor = route({
    method: 'GET',
    path: '/v1/blocks/{height}/ancestors/{ancestorHeight}',
    operationId: 'getAncestor',
    summary: 'Proves which block is the ancestor of another at some height',
    params: { height: inputs.height, ancestorHeight: inputs.height },
    query: { hash: inputs.hash.optional().describe('Names the descendant, which may be on any fork') },
    replies: { 200: replies.ancestorReply },
    handle({ params: { height, ancestorHeight }, query: { hash } }): Promise<replies.AncestorReply> {
      if (ancestorHeight >= height)
        throw new ApiError('malformed', 'an ancestor is lower than its descendant')
      const session = context.session()
      const { blocks } = session.engine

      return session.read(() => {
        const tip = hash === undefined ? blocks.canonical(height) : blocks.get({ height, hash })
        if (tip === undefined && height < blocks.baseHeight) throw prunedBlock(blocks, height)
        if (tip === undefined)
          throw new ApiError('unknown', `this node holds no such block at height ${height}`)

        const found = blocks.hashAt(tip, ancestorHeight)
        const isHeld = ancestorHeight >= blocks.baseHeight || blocks.baseHeight === 1
        const path = isHeld ? proveAncestor(blocks, tip, ancestorHeight) : undefined
        if (found === undefined || path === undefined) throw prunedBlock(blocks, ancestorHeight)
        return { height: ancestorHeight, hash: found, path }
      })
    },
  })

  return [commit, heights, ancestor]
}
