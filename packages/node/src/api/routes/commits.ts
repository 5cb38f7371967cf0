import { accusedBy, ancestorAt, formatRule, proveAncestor, toleranceOf } from '@flexbft/core'
import { replies } from '@flexbft/replies'
import { prunedBlock } from '../contents.js'
import { ApiError } from '../errors.js'
import * as inputs from '../inputs.js'
import { type Context, type Route, route } from '../route.js'

export const RULES_ASKED_MAX = 16

export function commitRoutes(context: Context): Route[] {
  const { chain } = context.source

  const commit = route({
    method: 'GET',
    path: '/v1/commit',
    operationId: 'getCommit',
    summary: 'The newest block committed under a rule, or an older one, with its proof',
    query: { rule: inputs.rule, height: inputs.height.optional() },
    replies: { 200: replies.commitReply },
    handle({ query, caller }): Promise<replies.CommitReply> {
      const rule = inputs.ruleOf(query.rule, chain)
      const desk = context.desk()
      const { ledger } = desk

      return desk.readUnder(rule, caller, (committed) => {
        const { height = committed.height } = query
        if (height > committed.height) {
          const reached = `${formatRule(rule)} has reached height ${committed.height} at this node`
          throw new ApiError('not-committed', `block ${height} is not committed yet: ${reached}`)
        }
        const block = ancestorAt(ledger.blocks, committed, height)
        const proof = block && ledger.prove(rule, block)
        if (block === undefined || proof === undefined) throw prunedBlock(ledger.blocks, height)
        return { height, hash: block.hash, proof }
      })
    },
  })

  const heights = route({
    method: 'GET',
    path: '/v1/heights',
    operationId: 'getHeights',
    summary: 'The newest block committed under each of several rules, without proofs',
    query: { rule: inputs.several(RULES_ASKED_MAX).optional() },
    replies: { 200: replies.heightsReply },
    async handle({ query, caller }): Promise<replies.HeightsReply> {
      const texts = query.rule ?? ['quorum:qr', 'quorum:n', 'final:n']
      const rules = texts.map((text) => inputs.ruleOf(text, chain))
      const desk = context.desk()
      await Promise.all(rules.map((rule) => desk.readUnder(rule, caller, () => {})))

      return desk.read(() => ({
        height: desk.ledger.blocks.head.height,
        rules: rules.map((rule) => {
          const { height, hash } = desk.ledger.committed(rule)
          return { rule: formatRule(rule), height, hash, ...toleranceOf(rule, chain) }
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
      const desk = context.desk()
      const { blocks } = desk.ledger

      return desk.read(() => {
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

  const evidence = route({
    method: 'GET',
    path: '/v1/evidence',
    operationId: 'getEvidence',
    summary: 'Proofs that validators broke the protocol, checkable with the genesis alone',
    replies: { 200: replies.evidenceReply },
    handle(): Promise<replies.EvidenceReply> {
      const desk = context.desk()
      return desk.read(() => ({
        evidence: desk.ledger.evidence().map((item) => ({ ...item, accused: accusedBy(chain, item) })),
      }))
    },
  })

  return [commit, heights, ancestor, evidence]
}
