/** Plain requests to a node, whose word is taken. Proofs are the business of the client package. */
import type { IncomingMessage } from 'node:http'
import { type ApiRequest, readText } from '@flexbft/client/http'
import { codeOf, messageOf, OperatorError } from '@flexbft/node/text'
import { UsageError } from '../usage-error.js'
import { sendRequest, type TransportOptions } from './transport.js'

const SILENCE_MS_MAX = 15_000
const REPLY_BYTES_MAX = 64 * 1024 * 1024

const CAUSES: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'nothing listens there; start the node, or name another with --node',
  ENOTFOUND: 'its host name is unknown; check --node',
  ECONNRESET: "it closed the connection; check that it is running and that --node names its API's port",
}

export type Call = ApiRequest & Partial<TransportOptions>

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
export async function callNode<T extends object>(node: string, call: Call, key?: keyof T): Promise<T> {
  const reply = await readJson(node, await openStream(node, call))
  if (key === undefined || key in reply) return reply as T
  throw notANode(node)
}

/** Resolves with a successful response whose body is still to be read. */
export async function openStream(node: string, call: Call): Promise<IncomingMessage> {
  const response = await sendRequest(node, call, { silenceMsMax: SILENCE_MS_MAX, ...call }).catch((error) => {
    throw unreachable(node, error)
  })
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

/** The whole body of a response. */
export function readBody(node: string, response: IncomingMessage): Promise<string> {
  return readText(response, { bytesMax: REPLY_BYTES_MAX, error: () => notANode(node) }).catch((error) => {
    throw error instanceof OperatorError ? error : unreachable(node, error)
  })
}

async function readJson(node: string, response: IncomingMessage): Promise<Record<string, unknown>> {
  const text = await readBody(node, response)
  try {
    return { ...JSON.parse(text) }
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
