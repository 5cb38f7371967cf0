/** HTTP to one node, which may be slow, broken or hostile: every reply is bounded in time and size. */
import { ProofError } from '@flexbft/core'
import { replies } from '@flexbft/replies'
import { createParser, type EventSourceMessage } from 'eventsource-parser'
import type { z } from 'zod'
import { parseJson, shaped } from '../checks/shape.js'
import { type FailureCode, NodeError } from '../errors.js'
import { Scope } from './scope.js'

export interface LinkOptions {
  readonly requestTimeoutMs: number
  readonly replyBytesMax: number
  readonly fetch: typeof fetch
}

export type Query = Readonly<Record<string, string | number | boolean | readonly string[] | undefined>>

export interface Ask {
  readonly path: string
  readonly query?: Query
  readonly post?: { readonly body: Uint8Array; readonly headers: Record<string, string> }
  /** How long the node has been asked to wait, on top of the time that any request may take. */
  readonly waitMs?: number
}

const ERROR_BYTES_MAX = 64 * 1024
const QUOTED_LENGTH_MAX = 1000

const FAILURE_OF = new Map<string, FailureCode>([
  ['refused', 'refused'],
  ['expired', 'expired'],
  ['too-large', 'too-large'],
  ['pruned', 'pruned'],
  ['not-committed', 'not-committed'],
  ['unknown', 'unknown'],
  ['full', 'full'],
  ['rate-limited', 'full'],
  ['malformed', 'malformed'],
  ['bad-rule', 'malformed'],
  ['forbidden', 'malformed'],
])

export class Link {
  readonly url: string

  constructor(
    url: string,
    private readonly options: LinkOptions,
  ) {
    if (!/^https?:\/\/[^?#@]+$/i.test(url) || !URL.canParse(url)) {
      throw new TypeError(
        `${JSON.stringify(url)} is not the URL of a node; expected one like http://127.0.0.1:7700`,
      )
    }
    this.url = url.replace(/\/+$/, '')
  }

  /** Throws `NodeError`, `ProofError` for a reply of the wrong shape, or the reason for which `parent` ended. */
  async json<T>(parent: Scope, ask: Ask, schema: z.ZodType<T>): Promise<T> {
    const timeoutMs = this.options.requestTimeoutMs + (ask.waitMs ?? 0)
    const scope = new Scope(parent)
    scope.abortAfter(timeoutMs, () => new NodeError('unreachable', `no answer within ${timeoutMs} ms`))
    try {
      const response = await this.open(scope, ask)
      return shaped(schema, parseJson(await readText(scope, response, this.options.replyBytesMax)))
    } finally {
      scope.abort()
    }
  }

  /** Server-sent events, read no faster than they are taken. It ends only by throwing; ending `scope` hangs up. */
  async *events(scope: Scope, ask: Ask): AsyncGenerator<EventSourceMessage, never> {
    const { replyBytesMax } = this.options
    const arrived: EventSourceMessage[] = []
    const parser = createParser({
      maxBufferSize: replyBytesMax,
      onEvent: (message) => arrived.push(message),
      onError: ({ type }) => {
        if (type === 'max-buffer-size-exceeded')
          throw new ProofError(`an event is over ${replyBytesMax} bytes`)
      },
    })
    const decoder = new TextDecoder()

    for await (const chunk of chunksOf(scope, await this.open(scope, ask))) {
      parser.feed(decoder.decode(chunk, { stream: true }))
      for (const message of arrived.splice(0)) {
        if (message.event === 'error') throw refusalOf(message.data, 'the stream ended with an error')
        yield message
      }
    }
    throw new NodeError('unreachable', 'the stream ended')
  }

  private async open(scope: Scope, { path, query = {}, post }: Ask): Promise<Response> {
    const search = new URLSearchParams()
    for (const [name, value] of Object.entries(query)) {
      for (const one of [value ?? []].flat()) search.append(name, String(one))
    }

    // Called on its own: a browser's fetch refuses any `this` but the window.
    const { fetch } = this.options
    const response = await fetch(`${this.url}${path}${search.size > 0 ? `?${search}` : ''}`, {
      signal: scope.signal,
      redirect: 'error',
      ...(post && { method: 'POST', headers: post.headers, body: post.body as BodyInit }),
    }).catch((error) => {
      throw brokenBy(scope, error)
    })

    if (response.ok) return response
    throw refusalOf(await readText(scope, response, ERROR_BYTES_MAX), `HTTP status ${response.status}`)
  }
}

/** A node's words end up in logs and terminals, so they are cut short and lose their control characters. */
export function quoted(text: string): string {
  return text.slice(0, QUOTED_LENGTH_MAX).replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, ' ')
}

function refusalOf(text: string, otherwise: string): NodeError {
  try {
    const { code, message } = shaped(replies.errorReply, parseJson(text)).error
    return new NodeError(FAILURE_OF.get(code) ?? 'unavailable', quoted(message))
  } catch {
    return new NodeError('unavailable', otherwise)
  }
}

async function readText(scope: Scope, response: Response, bytesMax: number): Promise<string> {
  const decoder = new TextDecoder()
  let text = ''
  let bytes = 0
  for await (const chunk of chunksOf(scope, response)) {
    bytes += chunk.length
    if (bytes > bytesMax) throw new ProofError(`the reply is over ${bytesMax} bytes`)
    text += decoder.decode(chunk, { stream: true })
  }
  return text + decoder.decode()
}

async function* chunksOf(scope: Scope, { body }: Response): AsyncGenerator<Uint8Array> {
  if (body === null) return
  const reader = body.getReader()
  // Node 20's fetch can lose track of its signal once the head has arrived, and then would read for ever.
  const hangUp = (): void => void reader.cancel().catch(() => {})
  scope.signal.addEventListener('abort', hangUp)

  for (;;) {
    scope.signal.throwIfAborted()
    const { done, value } = await reader.read().catch((error) => {
      throw brokenBy(scope, error)
    })
    scope.signal.throwIfAborted()
    if (done) return
    yield value
  }
}

function brokenBy({ signal }: Scope, error: Error): unknown {
  if (signal.aborted) return signal.reason
  const cause = error.cause instanceof Error && error.cause.message !== '' ? error.cause : error
  return new NodeError('unreachable', quoted(cause.message))
}
