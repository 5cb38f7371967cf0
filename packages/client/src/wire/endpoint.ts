/** HTTP to one node, which may be slow, broken or hostile: every reply is bounded in time and size. */
import { ProofError } from '@flexbft/core'
import { replies } from '@flexbft/replies'
import type { z } from 'zod'
import { parseJson, parseWith } from '../checks/shape.js'
import { type FailureCode, NodeError } from '../errors.js'
import { type ApiRequest, readText, type SizeLimit, targetOf } from './http.js'
import { Scope } from './scope.js'
import { type EventSourceMessage, readEvents } from './sse.js'

export interface EndpointOptions {
  readonly requestTimeoutMs: number
  readonly replyBytesMax: number
  readonly fetch: typeof fetch
}

export interface WaitingRequest extends ApiRequest {
  /** How long the node has been asked to wait, on top of the time that any request may take. */
  readonly waitMs?: number
}

const ERROR_BYTES_MAX = 64 * 1024
const MESSAGE_LENGTH_MAX = 1000

const FAILURE_OF = new Map<string, FailureCode>([
  ['refused', 'refused'],
  ['expired', 'expired'],
  ['too-large', 'too-large'],
  ['pruned', 'pruned'],
  ['not-committed', 'not-committed'],
  ['unknown', 'unknown'],
  ['rule-outdated', 'rule-outdated'],
  ['full', 'full'],
  ['rate-limited', 'full'],
  ['malformed', 'malformed'],
  ['bad-rule', 'malformed'],
  ['forbidden', 'malformed'],
])

/** The node is behind the epoch that was named, or on another fork. */
export class UnknownEpochError extends NodeError {}

export class Endpoint {
  readonly url: string

  constructor(
    url: string,
    private readonly options: EndpointOptions,
  ) {
    if (!/^https?:\/\/[^?#@]+$/i.test(url) || !URL.canParse(url)) {
      throw new TypeError(
        `${JSON.stringify(url)} is not the URL of a node; expected one like http://127.0.0.1:7700`,
      )
    }
    this.url = url.replace(/\/+$/, '')
  }

  /** Throws `NodeError`, `ProofError` for a reply of the wrong shape, or the reason for which `parent` ended. */
  async json<T>(parent: Scope, request: WaitingRequest, schema: z.ZodType<T>): Promise<T> {
    const timeoutMs = this.options.requestTimeoutMs + (request.waitMs ?? 0)
    const scope = new Scope(parent)
    scope.abortAfter(timeoutMs, () => new NodeError('unreachable', `no answer within ${timeoutMs} ms`))
    try {
      const response = await this.open(scope, request)
      return parseWith(
        schema,
        parseJson(
          await readText(chunksOf(scope, response), limitOf('the reply', this.options.replyBytesMax)),
        ),
      )
    } finally {
      scope.abort()
    }
  }

  /** Server-sent events. It ends only by throwing; ending `scope` hangs up. */
  async *events(scope: Scope, request: ApiRequest): AsyncGenerator<EventSourceMessage, never> {
    const body = chunksOf(scope, await this.open(scope, request))
    for await (const message of readEvents(body, limitOf('an event', this.options.replyBytesMax))) {
      if (message.event === 'error') throw nodeErrorOf(message.data, 'the stream ended with an error')
      yield message
    }
    throw new NodeError('unreachable', 'the stream ended')
  }

  private async open(scope: Scope, request: ApiRequest): Promise<Response> {
    const { post } = request
    // Called on its own: a browser's fetch refuses any `this` but the window.
    const { fetch } = this.options
    const response = await fetch(`${this.url}${targetOf(request)}`, {
      signal: scope.signal,
      redirect: 'error',
      ...(post && { method: 'POST', headers: post.headers, body: post.body as BodyInit }),
    }).catch((error) => {
      throw connectionErrorOf(scope, error)
    })

    if (response.ok) return response
    throw nodeErrorOf(
      await readText(chunksOf(scope, response), limitOf('the reply', ERROR_BYTES_MAX)),
      `HTTP status ${response.status}`,
    )
  }
}

/** A node's words end up in logs and terminals, so they are cut short and lose their control characters. */
export function sanitized(text: string): string {
  return text.slice(0, MESSAGE_LENGTH_MAX).replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, ' ')
}

function nodeErrorOf(text: string, otherwise: string): NodeError {
  try {
    const { code, message } = parseWith(replies.errorReply, parseJson(text)).error
    if (code === 'unknown-epoch') return new UnknownEpochError('stale', sanitized(message))
    return new NodeError(FAILURE_OF.get(code) ?? 'unavailable', sanitized(message))
  } catch {
    return new NodeError('unavailable', otherwise)
  }
}

function limitOf(what: string, bytesMax: number): SizeLimit {
  return { bytesMax, error: () => new ProofError(`${what} is over ${bytesMax} bytes`) }
}

async function* chunksOf(scope: Scope, { body }: Response): AsyncGenerator<Uint8Array> {
  if (body === null) return
  const reader = body.getReader()
  // Node 20's fetch can lose track of its signal once the head has arrived, and then would read for ever.
  const cancel = (): void => void reader.cancel().catch(() => {})
  scope.signal.addEventListener('abort', cancel)

  for (;;) {
    scope.signal.throwIfAborted()
    const { done, value } = await reader.read().catch((error) => {
      throw connectionErrorOf(scope, error)
    })
    scope.signal.throwIfAborted()
    if (done) return
    yield value
  }
}

function connectionErrorOf({ signal }: Scope, error: Error): unknown {
  if (signal.aborted) return signal.reason
  const cause = error.cause instanceof Error && error.cause.message !== '' ? error.cause : error
  return new NodeError('unreachable', sanitized(cause.message))
}
