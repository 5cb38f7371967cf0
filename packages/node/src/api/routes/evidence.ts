import { type AuditRecords, accusedBy, parseClientRule } from '@flexbft/core'
import { replies } from '@flexbft/replies'
import { crossingsFor } from '../crossings.js'
import * as inputs from '../http/inputs.js'
import { type Context, type Route, route } from '../http/route.js'

export function evidenceRoutes(context: Context): Route[] {
  const { chain } = context.source

  const evidence = route({
    method: 'GET',
    path: '/v1/evidence',
    operationId: 'getEvidence',
    summary: 'Proofs that validators broke the protocol, checkable with the genesis alone',
    replies: { 200: replies.evidenceReply },
    handle(): Promise<replies.EvidenceReply> {
      const session = context.session()
      const { engine } = session
      return session.read(() => {
        const all = engine.evidence()
        const last = Math.max(0, ...all.map(({ epoch }) => epoch.number))
        return {
          evidence: all.map(({ epoch, evidence: item }) => ({
            ...item,
            accused: accusedBy(epoch, item),
            epoch: epoch.number === 0 ? undefined : { number: epoch.number, id: epoch.id },
          })),
          crossings:
            last === 0
              ? undefined
              : crossingsFor(engine, parseClientRule('quorum:qr', chain.firstEpoch), last),
        }
      })
    },
  })

  const audit = route({
    method: 'GET',
    path: '/v1/audit',
    operationId: 'getAudit',
    summary: 'The signatures that this node has kept which may show who forked the chain away from a block',
    query: {
      epoch: inputs.hash.optional().describe("The id of the block's epoch; by default, the first"),
      view: inputs.height.describe("The block's"),
      height: inputs.height.describe("The block's"),
      from: inputs.height
        .optional()
        .describe("The first view to search; by default, the one after the block's"),
    },
    replies: { 200: replies.auditReply },
    handle({ query: { epoch = chain.genesisHash, view, height, from = view + 1 } }): Promise<AuditRecords> {
      const session = context.session()
      return session.read(() => session.engine.audit(epoch, { view, height }, from))
    },
  })

  return [evidence, audit]
}
