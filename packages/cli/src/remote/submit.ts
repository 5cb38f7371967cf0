import { OperatorError } from '@flexbft/node/text'
import { UsageError } from '../usage.js'
import { type Call, callNode, ReplyError } from './call.js'

/** The node's own 504 should come before this side gives up. */
const GRACE_MS = 10_000
/** A node bounds how long one request may wait, so a longer wait is made of several. */
const SLICE_MS = 30_000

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

interface TxStatus extends Receipt {
  readonly status: string
  readonly reason?: string
}

export async function timeoutMsOf({ timeout }: SubmitFlags): Promise<number> {
  const timeoutMs = (await import('@flexbft/core')).parseDurationMs(timeout)
  if (timeoutMs !== undefined && timeoutMs <= 86_400_000) return timeoutMs
  throw new UsageError(`--timeout ${timeout} is not a duration of up to 1d; use one such as 30s`)
}

/** What it returns is the node's word. */
export async function submit(body: Uint8Array, flags: SubmitFlags): Promise<Receipt> {
  const { node, rule, idempotencyKey } = flags
  const timeoutMs = await timeoutMsOf(flags)
  if (idempotencyKey !== undefined && !/^[ -~]+$/.test(idempotencyKey)) {
    throw new UsageError('--idempotency-key travels in a header; use printable ASCII characters')
  }

  const headers = {
    'content-type': 'application/octet-stream',
    ...(idempotencyKey === undefined ? {} : { 'idempotency-key': idempotencyKey }),
  }
  const waiting = flags.wait ? sliceOf(rule, timeoutMs) : {}
  try {
    return await callNode<Receipt>(node, { path: '/v1/txs', body, headers, ...waiting }, 'id')
  } catch (error) {
    if (!(error instanceof ReplyError)) throw error
    if (error.status === 422) throw new OperatorError(`refused: ${error.message}`)
    if (error.status !== 504) throw error
    return waitOn(String(error.reply.id), timeoutMs - SLICE_MS, flags)
  }
}

async function waitOn(id: string, restMs: number, { node, rule, timeout }: SubmitFlags): Promise<Receipt> {
  const path = `/v1/txs/${encodeURIComponent(id)}`
  for (let leftMs = restMs; leftMs > 0; leftMs -= SLICE_MS) {
    const call = { path, ...sliceOf(rule, leftMs) }
    const { status, reason, height, blockHash, result } = await callNode<TxStatus>(node, call, 'status')
    if (status === 'committed') return { id, height, blockHash, result }
    if (status === 'rejected' || status === 'expired') throw new OperatorError(`refused: ${reason}`)
  }
  throw new OperatorError(
    `not committed under ${rule} within ${timeout}, but it still may be; follow it at ${node}${path}, or run flexbft doctor`,
  )
}

function sliceOf(rule: string, leftMs: number): Pick<Call, 'query' | 'silenceMsMax'> {
  const waitMs = Math.min(leftMs, SLICE_MS)
  return { query: { rule, timeout: `${waitMs}ms` }, silenceMsMax: waitMs + GRACE_MS }
}
