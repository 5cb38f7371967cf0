import type { OutgoingHttpHeaders } from 'node:http'
import type { replies } from '@flexbft/replies'
import { z } from 'zod'
import type { Caller } from '../admission/callers.js'
import { ApiError } from '../http/errors.js'
import * as inputs from '../http/inputs.js'
import { type Context, type Route, route } from '../http/route.js'
import type { ApiSession } from '../session.js'
import { type Cursor, nextStep, parseCursor } from '../subscriptions/cursor.js'
import { EventStream } from '../subscriptions/event-stream.js'

export const ATTRIBUTES_ASKED_MAX = 8

export function eventsRoute(context: Context): Route {
  return route({
    method: 'GET',
    path: '/v1/events',
    operationId: 'streamEvents',
    summary: 'Server-sent events: `commit` (CommitEvent) for each block in order, and `revert` (RevertEvent)',
    query: {
      ...inputs.ruled,
      from: inputs.height.optional().describe('The first height; by default, the next to be committed'),
      ids: inputs.flag.describe('Adds `txIds`'),
      outcomes: inputs.flag.describe('Adds `txIds` and `outcomes`, which hash to the `receiptsRoot`'),
      proof: inputs.flag.describe('Adds `proof`'),
      event: z.string().optional().describe('Only blocks with an app event of this type; `*` is any type'),
      attribute: inputs
        .several(ATTRIBUTES_ASKED_MAX)
        .optional()
        .describe('`NAME=VALUE`, which that event must have'),
    },
    headers: {
      'last-event-id': z.string().optional().describe('Resumes after this event; overrides `from`'),
    },
    replies: { 200: 'text/event-stream' },
    async handle({ query, headers, caller, reply }): Promise<void> {
      const rule = (query.proof ? inputs.ruleOf : inputs.unprovedRuleOf)(query, context)
      const start = startOf(headers['last-event-id'], query.from)
      const { ids = false, outcomes = false, proof = false } = query
      const options = { ids, outcomes, proof, filter: filterOf(query.event, query.attribute) }
      const session = context.session()
      checkRoom(session, caller)

      await session.readUnder(rule, caller, (committed) => {
        const cursor = start ?? committed
        checkRoom(session, caller)
        // A stream that cannot begin gets its error as a status, which stops a browser from retrying in vain.
        nextStep(session.engine.blocks, rule, committed, cursor)

        reply.hijack()
        reply.raw.writeHead(200, {
          ...(reply.getHeaders() as OutgoingHttpHeaders),
          'content-type': 'text/event-stream; charset=utf-8',
          'cache-control': 'no-store, no-transform',
          'x-accel-buffering': 'no',
        })
        new EventStream(session, caller, session.feeds.acquire(rule, caller), reply.raw, cursor, options)
      })
    },
  })
}

function checkRoom({ streams, streamQuota, limits }: ApiSession, caller: Caller): void {
  streamQuota.checkRoom(caller)
  if (streams.size < limits.subscribersMax) return
  throw new ApiError('full', `this node already has ${limits.subscribersMax} subscribers; try another node`)
}

function startOf(lastEventId: string | undefined, from: number | undefined): Cursor | undefined {
  if (lastEventId !== undefined && lastEventId !== '') return parseCursor(lastEventId)
  return from === undefined ? undefined : { height: from - 1 }
}

function filterOf(type: string | undefined, pairs: string[] | undefined): replies.EventFilter | undefined {
  if (type === undefined && pairs === undefined) return undefined

  const attributes = new Map<string, string>()
  for (const pair of pairs ?? []) {
    const split = pair.indexOf('=')
    const name = pair.slice(0, split)
    if (split < 0 || attributes.has(name)) {
      throw new ApiError('malformed', 'attribute: expected NAME=VALUE, with each name given once')
    }
    attributes.set(name, pair.slice(split + 1))
  }
  return { type: type === '*' ? undefined : type, attributes: Object.fromEntries(attributes) }
}
