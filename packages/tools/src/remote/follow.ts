import { setTimeout as sleep } from 'node:timers/promises'
import type { Query, SizeLimit } from '@flexbft/client/http'
import { readEvents } from '@flexbft/client/sse'
import { OperatorError } from '@flexbft/node/text'
import { notANode, openStream, ReplyError, UnreachableError } from './call.js'

const RETRY_MS = 1000
const EVENT_LIMIT: SizeLimit = {
  bytesMax: 64 * 1024 * 1024,
  error: () => new OperatorError('the node sent an event with no end'),
}

export interface ServerEvent {
  readonly name: 'commit' | 'revert'
  /** JSON. */
  readonly data: string
}

/**
 * A node's events, resumed from the last one after any break. Only a first attempt that fails, or a
 * lasting refusal such as a pruned height, is an error.
 */
export async function* followEvents(
  node: string,
  query: Query,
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
        for await (const { id, event: name, data } of readEvents(response, EVENT_LIMIT)) {
          if (id !== undefined) headers = { 'last-event-id': id }
          if (name === 'commit' || name === 'revert') yield { name, data }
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
