/**
 * An `EventSource` connects again after a stream ends, but gives up for good on any status other than 200. So a
 * refusal that will pass is sent to it as a stream that holds one `error` event.
 */
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ApiError } from '../http/errors.js'
import { CURSOR_PATTERN } from './cursor.js'
import { frameOf, RETRY_LINE } from './event-stream.js'

/** An `EventSource` is known by its `Accept`. Other callers get the status. */
export function wouldGiveUp({ headers }: FastifyRequest, { status }: ApiError): boolean {
  return (status === 429 || status >= 500) && headers.accept === 'text/event-stream'
}

export function askToReconnect(reply: FastifyReply, error: ApiError): FastifyReply {
  // By the standard, an event in a stream that has given no id clears the id from which the browser resumes.
  const id = CURSOR_PATTERN.exec(String(reply.request.headers['last-event-id']))?.[0]
  return reply
    .code(200)
    .type('text/event-stream; charset=utf-8')
    .header('cache-control', 'no-store')
    .send(RETRY_LINE + frameOf('error', error.reply, id).toString())
}
