import { replies } from '@flexbft/replies'
import { ApiError } from '../http/errors.js'
import { type Context, type Route, route } from '../http/route.js'
import type { ApiSession } from '../session.js'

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
      const fault = readinessFault(context.session(), context.stalledAfterMs)
      if (fault !== undefined) throw new ApiError('not-ready', fault)
      return { ok: true }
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

function readinessFault({ engine, hasAdvanced }: ApiSession, stalledAfterMs: number): string | undefined {
  const { divergence, needsSnapshot, forkedAway, syncing, lock, headAgeMs } = engine.status()
  const { height } = engine.blocks.head

  if (divergence !== undefined) {
    return `this node's app disagrees with block ${divergence.height}: ${divergence.reason}`
  }
  if (forkedAway) return 'the chain has forked below the blocks that this node can follow it from'
  if (needsSnapshot)
    return `this node is at height ${height}, and its peers have pruned the blocks after that`
  if (syncing) return `this node is catching up: at height ${height} of ${Math.max(height, lock.height)}`
  if (headAgeMs > stalledAfterMs) {
    return `no block has been certified for ${Math.round(headAgeMs / 1000)} s; "flexbft doctor" can say why`
  }
  return hasAdvanced ? undefined : 'no block has been certified since this node started'
}
