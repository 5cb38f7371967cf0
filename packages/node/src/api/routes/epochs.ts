import { type Epoch, idOf, required } from '@flexbft/core'
import type { EngineApi } from '@flexbft/engine'
import { replies } from '@flexbft/replies'
import { crossingsFor, EPOCHS_LISTED_MAX, pageOfEpochs } from '../crossings.js'
import { ApiError } from '../http/errors.js'
import * as inputs from '../http/inputs.js'
import { type Context, check, type Route, route } from '../http/route.js'

const CHANGE_BYTES_MAX = 1024 * 1024

export function epochRoutes(context: Context): Route[] {
  const limit = inputs.wholeNumber(1, EPOCHS_LISTED_MAX).optional().describe('The most to list')

  const list = route({
    method: 'GET',
    path: '/v1/epochs',
    operationId: 'listEpochs',
    summary: "The validator sets that the chain has had, oldest first. It is this node's word alone.",
    query: { from: inputs.height.optional().describe("The first epoch's number; 0 by default"), limit },
    replies: { 200: replies.epochsReply },
    handle({ query }): Promise<replies.EpochsReply> {
      const session = context.session()
      const { engine } = session
      return session.read(() => {
        const page = pageOfEpochs(engine, query.from ?? 0, query.limit)
        const next = (page.at(-1)?.number ?? Number.NaN) + 1
        return {
          epochs: page.map((epoch) => summaryOf(engine, epoch)),
          next: next <= engine.epochs.current.number ? next : null,
        }
      })
    },
  })

  const crossings = route({
    method: 'GET',
    path: '/v1/crossings',
    operationId: 'listCrossings',
    summary:
      "The proofs that take a rule from its checkpoint through the later epochs, up to one that it can't cross",
    query: { ...inputs.ruled, limit },
    replies: { 200: replies.crossingsReply },
    handle({ query }): Promise<replies.CrossingsReply> {
      const rule = inputs.ruleOf(query, context)
      const session = context.session()
      return session.read(() => ({ crossings: crossingsFor(session.engine, rule, query.limit) }))
    },
  })

  const start = route({
    method: 'GET',
    path: '/v1/epochs/{id}/start',
    operationId: 'getEpochStart',
    summary:
      'The block that began an epoch after the first, whose hash is the id, and the handover that it commits to',
    params: { id: inputs.hash },
    replies: { 200: replies.epochStart },
    handle({ params: { id } }): replies.EpochStart {
      const epoch = inputs.epochOf(id, context)
      if (epoch.number === 0) throw new ApiError('unknown', 'no block began the first epoch; see /v1/genesis')
      return { header: epoch.genesisHeader, handover: epoch.handover }
    },
  })

  const submit = route({
    method: 'POST',
    path: '/v1/changes',
    operationId: 'submitChange',
    summary: 'Submits a signed change of the validators, or adds signatures to one that has taken effect',
    body: { bytesMax: CHANGE_BYTES_MAX, json: replies.signedChange },
    replies: { 202: replies.okReply },
    async handle({ body, reply }): Promise<{ ok: true }> {
      const change = check(replies.signedChange, parseJson(body))
      const session = context.session()
      const fault = await session.read(() => session.engine.submitChange(change))
      if (fault !== undefined) throw new ApiError('refused', `the change is refused: ${fault}`)
      reply.code(202)
      return { ok: true }
    },
  })

  return [list, start, crossings, submit]
}

function summaryOf({ epochs }: EngineApi, epoch: Epoch): replies.EpochSummary {
  const { number, id, quorum, totalPower, handover, genesisHeader } = epoch
  const end = epochs.endOf(epoch)
  return {
    number,
    id,
    quorum,
    totalPower,
    validators: handover.validators,
    params: handover.params,
    appVersion: handover.appVersion,
    startHeight: genesisHeader.height + 1,
    startTime: genesisHeader.timeMs,
    end:
      end === undefined
        ? null
        : {
            height: end.crossing.header.height,
            hash: idOf(end.crossing.header).hash,
            by: required(end.crossing.header.closing ?? undefined, 'what closed an epoch').by,
            sealed: end.sealed !== 'no',
          },
  }
}

function parseJson(body: Buffer): unknown {
  try {
    return JSON.parse(body.toString())
  } catch {
    throw new ApiError('malformed', 'the body is not JSON')
  }
}
