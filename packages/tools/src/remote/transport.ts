/**
 * Requests over Node's own sockets. `fetch` will not do here: it refuses ports such as 6000 and 10080, on which a
 * node may listen, rewrites a key such as `a/../b`, and is slow both to load and under a benchmark.
 */
import { type Agent, type IncomingMessage, request as requestHttp } from 'node:http'
import { type ApiRequest, targetOf } from '@flexbft/client/http'

export interface TransportOptions {
  readonly headers?: Readonly<Record<string, string>>
  /** How long the node may say nothing. */
  readonly silenceMsMax: number
  readonly signal?: AbortSignal
  /** By default each request has a connection of its own. */
  readonly agent?: Agent
}

/** Resolves once the head of the response has arrived. */
export async function sendRequest(
  node: string,
  request: ApiRequest,
  options: TransportOptions,
): Promise<IncomingMessage> {
  const { post } = request
  const { signal, silenceMsMax: timeout, agent = false } = options
  const url = new URL(node)
  const send = url.protocol === 'https:' ? (await import('node:https')).request : requestHttp
  const path = url.pathname.replace(/\/$/, '') + targetOf(request)
  const headers = { ...options.headers, ...post?.headers }

  return new Promise((resolve, reject) => {
    const sent = send(url, { path, method: post ? 'POST' : 'GET', headers, signal, agent, timeout }, resolve)
    sent.on('error', reject)
    sent.on('timeout', () => sent.destroy(new SilenceError(timeout)))
    sent.end(post?.body)
  })
}

export class SilenceError extends Error {
  override readonly name = 'SilenceError'

  constructor(silenceMs: number) {
    super(`it said nothing for ${silenceMs / 1000}s; check the node and the way to it`)
  }
}
