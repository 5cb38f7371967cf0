import { setTimeout as sleep } from 'node:timers/promises'
import { OperatorError } from '@flexbft/node/text'
import { type Call, notANode, openStream, ReplyError, UnreachableError } from './call.js'
import { eventsOf, type ServerEvent } from './event-stream.js'

const RETRY_MS = 1000

/**
 * A node's events, resumed from the last one after any break. Only a first attempt that fails, or a
 * lasting refusal such as a pruned height, is an error.
 */
export async function* followEvents(
  node: string,
  query: Call['query'],
  signal: AbortSignal,
  onBreak: () => void,
): AsyncGenerator<ServerEvent> {
  let headers = {}
  let hasConnected = false

  while (!signal.aborted) {
    const response = await openStream(node, { path: '/v1/events', query, headers, signal }).catch((error) => {
      if (!signal.aborted && !(hasConnected && isTransient(error))) throw error
    })

    if (response !== undefined) {
      hasConnected = true
      try {
        if (!response.headers['content-type']?.startsWith('text/event-stream')) throw notANode(node)
        for await (const event of eventsOf(response.setEncoding('utf8'))) {
          if (event.id !== undefined) headers = { 'last-event-id': event.id }
          if (event.name === 'commit' || event.name === 'revert') yield event
        }
      } catch (error) {
        // Anything else is the connection breaking.
        if (error instanceof OperatorError) throw error
      } finally {
        response.destroy()
      }
      if (!signal.aborted) onBreak()
    }
    await sleep(RETRY_MS, undefined, { signal }).catch(() => {})
  }
}

function isTransient(error: unknown): boolean {
  return (
    error instanceof UnreachableError ||
    (error instanceof ReplyError && (error.status === 429 || error.status >= 500))
  )
}
