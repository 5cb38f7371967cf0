import { OperatorError } from '@flexbft/node/text'
import { UsageError } from '../usage.js'
import { callNode, ReplyError } from './call.js'

/** The node's own 504 should come before this side gives up. */
const GRACE_MS = 10_000

export interface SubmitFlags {
  readonly node: string
  readonly rule: string
  readonly timeout: string
  readonly wait: boolean
  readonly idempotencyKey?: string
}

export interface Receipt {
  readonly id: string
  readonly height?: number
  readonly blockHash?: string
  readonly result?: unknown
}

/** `advice` is for when the wait runs out. */
export async function submit(
  body: Uint8Array,
  flags: SubmitFlags,
  advice = 'or run flexbft doctor',
): Promise<Receipt> {
  const { node, rule, timeout, idempotencyKey } = flags
  const timeoutMs = (await import('@flexbft/core')).parseDurationMs(timeout)
  if (timeoutMs === undefined || timeoutMs > 86_400_000) {
    throw new UsageError(`--timeout ${timeout} is not a duration of up to 1d; use one such as 30s`)
  }
  if (idempotencyKey !== undefined && !/^[ -~]+$/.test(idempotencyKey)) {
    throw new UsageError('--idempotency-key travels in a header; use printable ASCII characters')
  }

  const headers = {
    'content-type': 'application/octet-stream',
    ...(idempotencyKey === undefined ? {} : { 'idempotency-key': idempotencyKey }),
  }
  const waiting = flags.wait ? { query: { rule, timeout }, silenceMsMax: timeoutMs + GRACE_MS } : {}
  try {
    return await callNode<Receipt>(node, { path: '/v1/txs', body, headers, ...waiting }, 'id')
  } catch (error) {
    if (!(error instanceof ReplyError)) throw error
    if (error.status === 422) throw new OperatorError(`refused: ${error.message}`)
    if (error.status !== 504) throw error
    throw new OperatorError(
      `not committed under ${rule} within ${timeout}, but it still may be; follow it at ${node}/v1/txs/${error.reply.id}, ${advice}`,
    )
  }
}
