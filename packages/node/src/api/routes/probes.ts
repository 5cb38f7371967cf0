import { replies } from '@flexbft/replies'
import { ApiError } from '../http/errors.js'
import { type Context, type Route, route } from '../http/route.js'

export function probeRoutes(context: Context): Route[] {
  const health = route({
    method: 'GET',
    path: '/health',
    operationId: 'getHealth',
    summary: 'Answers while the process is alive',
    replies: { 200: replies.okReply },
    handle: () => ({ ok: true }),
  })

  const ready = route({
    method: 'GET',
    path: '/ready',
    operationId: 'getReady',
    summary:
      'Answers 200 while this node is caught up and the chain advances, and 503 with the reason otherwise',
    replies: { 200: replies.okReply },
    handle() {
      // With no engine, the answer is that of every other route.
      context.session()
      const findings = context.source.findings()
      if (!findings.some(({ isUnready }) => isUnready)) return { ok: true }
      throw new ApiError('not-ready', findings.map(({ message }) => asClause(message)).join('; '))
    },
  })

  const metrics = route({
    method: 'GET',
    path: '/metrics',
    operationId: 'getMetrics',
    summary: 'Metrics for Prometheus',
    replies: { 200: 'text/plain' },
    async handle({ reply }): Promise<string> {
      const text = await context.source.metrics?.()
      if (text === undefined) throw new ApiError('unknown', 'this node serves no metrics')
      reply.type('text/plain; version=0.0.4; charset=utf-8')
      return text
    },
  })

  return [health, ready, metrics]
}

/** A sentence in the style of the API's errors. The node's own sentences begin with these words, and names keep their case. */
function asClause(sentence: string): string {
  return sentence.replace(/^(?:The|This|No|Not|A) /, (word) => word.toLowerCase()).replace(/\.$/, '')
}
