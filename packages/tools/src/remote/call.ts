/** Plain requests to a node, whose word is taken. Proofs are the business of the client package. */
import { type IncomingMessage, request as requestHttp } from 'node:http'
import { codeOf, messageOf, OperatorError } from '@flexbft/node/text'
import { UsageError } from '../usage-error.js'

const SILENCE_MS_MAX = 15_000
const REPLY_BYTES_MAX = 64 * 1024 * 1024

const CAUSES: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'nothing listens there; start the node, or name another with --node',
  ENOTFOUND: 'its host name is unknown; check --node',
  ECONNRESET: "it closed the connection; check that it is running and that --node names its API's port",
}

export interface Call {
  /** Already percent-encoded. */
  readonly path: string
  readonly query?: Readonly<Record<string, string | number | undefined>>
  readonly headers?: Readonly<Record<string, string>>
  /** Makes it a POST. */
  readonly body?: Uint8Array
  /** How long the node may say nothing. */
  readonly silenceMsMax?: number
  readonly signal?: AbortSignal
}

export class UnreachableError extends OperatorError {
  override readonly name = 'UnreachableError'
}

/** The node answered with an error. */
export class ReplyError extends OperatorError {
  override readonly name = 'ReplyError'

  constructor(
    readonly status: number,
    message: string,
    readonly reply: Readonly<Record<string, unknown>>,
  ) {
    super(message)
  }
}

/** `key` is one that every flexbft node has in this reply. */
export async function callNode<T extends object>(node: string, call: Call, key: keyof T): Promise<T> {
  const reply = await readJson(node, await openStream(node, call))
  if (key in reply) return reply as T
  throw notANode(node)
}

/** Resolves with a successful response whose body is still to be read. */
export async function openStream(node: string, call: Call): Promise<IncomingMessage> {
  const response = await connect(node, call)
  const status = response.statusCode ?? 0
  if (status < 300) return response

  const reply = await readJson(node, response)
  const message = (reply.error as { message?: unknown } | null | undefined)?.message
  if (typeof message !== 'string') throw notANode(node)
  throw status === 400 ? new UsageError(message) : new ReplyError(status, message, reply)
}

export function notANode(node: string): OperatorError {
  return new OperatorError(
    `${node} does not answer as a flexbft node does; check that --node names a node's API`,
  )
}

async function connect(node: string, call: Call): Promise<IncomingMessage> {
  const { headers, body, signal, silenceMsMax = SILENCE_MS_MAX } = call
  const url = new URL(node)
  const request = url.protocol === 'https:' ? (await import('node:https')).request : requestHttp
  const pairs = Object.entries(call.query ?? {}).filter(([, value]) => value !== undefined)
  const query = pairs.map(([name, value]) => `${name}=${encodeURIComponent(String(value))}`).join('&')
  const path = `${url.pathname.replace(/\/$/, '')}${call.path}${query && `?${query}`}`
  const method = body === undefined ? 'GET' : 'POST'

  return new Promise((resolve, reject) => {
    request(url, { path, method, headers, signal, agent: false, timeout: silenceMsMax }, resolve)
      .on('error', (error) => reject(unreachable(node, error)))
      .on('timeout', function (this: { destroy(error: Error): void }) {
        this.destroy(
          new Error(`it said nothing for ${silenceMsMax / 1000}s; check the node and the way to it`),
        )
      })
      .end(body)
  })
}

async function readJson(node: string, response: IncomingMessage): Promise<Record<string, unknown>> {
  const chunks: Buffer[] = []
  let bytes = 0
  try {
    for await (const chunk of response) {
      bytes += chunk.length
      if (bytes > REPLY_BYTES_MAX) break
      chunks.push(chunk)
    }
  } catch (error) {
    throw unreachable(node, error)
  }

  try {
    return { ...JSON.parse(Buffer.concat(chunks).toString()) }
  } catch {
    throw notANode(node)
  }
}

function unreachable(node: string, error: unknown): OperatorError {
  const code = codeOf(error) ?? ''
  // HPE_ is the HTTP parser's prefix: the usual cause is the libp2p port in place of the API's.
  if (code.startsWith('HPE_')) return notANode(node)
  return new UnreachableError(`cannot reach the node at ${node}: ${CAUSES[code] ?? messageOf(error)}`)
}
