import { OperatorError } from '@flexbft/node/text'
import type { replies } from '@flexbft/replies'
import { UsageError } from '../usage-error.js'
import { type Call, callNode, ReplyError } from './call.js'

/** The node's own 504 should come before this side gives up. */
const GRACE_MS = 10_000
/** A node bounds how long one request may wait, so a longer wait is made of several. */
const POLL_MS_MAX = 30_000

export interface SubmitOptions {
  readonly node: string
  readonly rule: string
  readonly checkpoint?: string | undefined
  readonly timeout: string
  readonly wait: boolean
  readonly idempotencyKey?: string
}

export interface SubmitReply {
  readonly id: string
  readonly height?: number
  readonly blockHash?: string
  readonly result?: unknown
}

interface TxStatus extends SubmitReply {
  readonly status: string
  readonly reason?: string
}

export async function timeoutMsOf({ timeout }: SubmitOptions): Promise<number> {
  const timeoutMs = (await import('@flexbft/core')).parseDurationMs(timeout)
  if (timeoutMs !== undefined && timeoutMs <= 86_400_000) return timeoutMs
  throw new UsageError(`--timeout ${timeout} is not a duration of up to 1d; use one such as 30s`)
}

/** What it returns is the node's word. */
export async function submit(body: Uint8Array, options: SubmitOptions): Promise<SubmitReply> {
  const { node, idempotencyKey } = options
  const timeoutMs = await timeoutMsOf(options)
  if (idempotencyKey !== undefined && !/^[ -~]+$/.test(idempotencyKey)) {
    throw new UsageError('--idempotency-key travels in a header; use printable ASCII characters')
  }

  const headers = {
    'content-type': 'application/octet-stream',
    ...(idempotencyKey === undefined ? {} : { 'idempotency-key': idempotencyKey }),
  }
  const waiting = options.wait ? longPollOf(options, timeoutMs) : {}
  try {
    return await callNode<SubmitReply>(node, { path: '/v1/txs', post: { body, headers }, ...waiting }, 'id')
  } catch (error) {
    if (!(error instanceof ReplyError)) throw error
    if (error.status === 422) throw new OperatorError(`refused: ${error.message}`)
    if (error.status !== 504) throw error
    return waitOn(String(error.reply.id), timeoutMs - POLL_MS_MAX, options)
  }
}

async function waitOn(id: string, restMs: number, options: SubmitOptions): Promise<SubmitReply> {
  const { node, rule, timeout } = options
  const path = `/v1/txs/${encodeURIComponent(id)}`
  // It says what the rule waits for, and from which checkpoint: the route below takes none from the node's operator.
  const asked = { path: '/v1/status', query: { rule, checkpoint: options.checkpoint } }
  const standing = (): Promise<Partial<replies.StatusReply>> =>
    callNode<replies.StatusReply>(node, asked, 'height').catch(() => ({}))
  const { checkpoint = options.checkpoint } = restMs > 0 ? await standing() : {}
  for (let leftMs = restMs; leftMs > 0; leftMs -= POLL_MS_MAX) {
    const call = { path, ...longPollOf({ ...options, checkpoint }, leftMs) }
    const { status, reason, height, blockHash, result } = await callNode<TxStatus>(node, call, 'status')
    if (status === 'committed') return { id, height, blockHash, result }
    if (status === 'rejected' || status === 'expired') throw new OperatorError(`refused: ${reason}`)
  }
  const { boundary } = await standing()
  const cause = boundary === undefined ? '' : ` (${boundary})`
  throw new OperatorError(
    `not committed under ${rule} within ${timeout}${cause}, but it still may be; follow it at ${node}${path}, or run flexbft doctor`,
  )
}

function longPollOf(
  { rule, checkpoint }: SubmitOptions,
  leftMs: number,
): Pick<Call, 'query' | 'silenceMsMax'> {
  const waitMs = Math.min(leftMs, POLL_MS_MAX)
  return { query: { rule, checkpoint, timeout: `${waitMs}ms` }, silenceMsMax: waitMs + GRACE_MS }
}
