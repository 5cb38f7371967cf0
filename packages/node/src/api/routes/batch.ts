import { wasInterrupted } from '@flexbft/app'
import { type PendingChecks, SubmitError } from '@flexbft/engine'
import { replies } from '@flexbft/replies'
import { z } from 'zod'
import { BatchQueue, type Steps } from '../admission/batch-queue.js'
import type { Caller } from '../admission/callers.js'
import { fromBase64 } from '../http/base64.js'
import { ApiError } from '../http/errors.js'
import * as inputs from '../http/inputs.js'
import { type Context, check, type Route, route } from '../http/route.js'
import type { ApiSession } from '../session.js'

/** An app's `check` may verify a signature, so a batch may be interrupted this often. */
const STEP_TXS = 16
/** So many checks share one time limit, which costs a thread. */
const CHECKED_AHEAD_TXS = 64
/** Once so many payloads have run the app out of time, the rest of their batch is not tried. */
const SLOW_TXS_MAX = 8

const batchRequest = z.object({ txs: z.array(replies.base64) })

type Result = replies.BatchReply['results'][number]

/** `CHECKED_AHEAD_TXS` payloads of a batch. One that is not base64 is undefined. */
interface Group {
  readonly payloads: readonly (Uint8Array | undefined)[]
  readonly checks: PendingChecks | undefined
  /** Cleared when the checks are done, since waiting even for a settled promise costs a turn of the event loop. */
  unfinished: Promise<void> | undefined
}

const NOT_TRIED: Result = {
  error: {
    code: 'full',
    message: "not tried, since earlier payloads of the batch ran the app's check out of time; send it again",
  },
}

export function batchRoute({ limits, session }: Context): Route {
  const queue = new BatchQueue()

  return route({
    method: 'POST',
    path: '/v1/txs/batch',
    operationId: 'sendBatch',
    summary: 'Submits many payloads, and answers for each in order. It does not wait.',
    headers: { 'idempotency-key': inputs.idempotencyKey },
    body: { bytesMax: limits.batchBytesMax, json: batchRequest },
    replies: { 200: replies.batchReply },
    async handle({ headers, body, caller }): Promise<replies.BatchReply> {
      const results = await queue.run(caller, submitAll(session(), caller, body, headers['idempotency-key']))
      const [first] = results
      if (first !== undefined && isFull(first) && results.every(isFull)) {
        throw new ApiError('full', first.error.message)
      }
      return { results }
    },
  })
}

function* submitAll(
  session: ApiSession,
  caller: Caller,
  body: Buffer,
  key: string | undefined,
): Steps<Result[]> {
  session.checkOpen()
  session.slowInputs.check(caller)
  // Under overload most batches end here, unread.
  if (key === undefined) session.engine.checkRoom()
  const txs = txsOf(body, session.limits.batchTxsMax)
  const groups: Group[] = []
  try {
    yield* giveToWorkers(session, txs, groups)
    return yield* submitGroups(session, caller, txs, groups, key)
  } finally {
    for (const { checks } of groups) checks?.release()
  }
}

/** Adds the batch's first groups to `groups`, until the workers take no more. */
function* giveToWorkers(session: ApiSession, txs: readonly string[], groups: Group[]): Steps<void> {
  for (let start = 0; start < txs.length; start += CHECKED_AHEAD_TXS) {
    yield
    if (session.closedBy !== undefined) return
    const payloads = txs.slice(start, start + CHECKED_AHEAD_TXS).map(fromBase64)
    const checks = session.engine.checkOnWorkers(payloads.filter((payload) => payload !== undefined))
    const group: Group = { payloads, checks, unfinished: checks?.done }
    groups.push(group)
    if (checks === undefined) return
    void checks.done.then(() => {
      group.unfinished = undefined
    })
  }
}

function* submitGroups(
  session: ApiSession,
  caller: Caller,
  txs: readonly string[],
  groups: readonly Group[],
  key: string | undefined,
): Steps<Result[]> {
  const results: Result[] = []
  let slowCount = 0
  let forTheRest: Result | undefined

  for (let start = 0; start < txs.length; start += CHECKED_AHEAD_TXS) {
    const group = groups[start / CHECKED_AHEAD_TXS]
    yield forTheRest === undefined ? group?.unfinished : undefined
    group?.checks?.release()
    forTheRest ??= session.closedBy?.reply
    const payloads: Group['payloads'] =
      group?.payloads ??
      txs.slice(start, start + CHECKED_AHEAD_TXS).map((text) => (forTheRest ? undefined : fromBase64(text)))
    if (forTheRest === undefined)
      session.engine.checkAhead(payloads.filter((payload) => payload !== undefined))

    for (const [index, payload] of payloads.entries()) {
      if (index > 0 && index % STEP_TXS === 0) yield
      forTheRest ??= session.closedBy?.reply
      const result =
        forTheRest ??
        submitOne(session, caller, payload, key === undefined ? undefined : `${key}/${results.length}`)
      results.push(result)
      if ('error' in result && wasInterrupted(result.error.message) && ++slowCount >= SLOW_TXS_MAX)
        forTheRest = NOT_TRIED
      // Refusals must be cheap under overload. With a key, though, a later one may be a retry that is already in.
      if (key === undefined && isFull(result)) forTheRest = result
    }
  }
  return results
}

function submitOne(
  { engine, slowInputs }: ApiSession,
  caller: Caller,
  payload: Uint8Array | undefined,
  key: string | undefined,
): Result {
  if (payload === undefined) return { error: { code: 'malformed', message: 'expected base64' } }
  try {
    return { id: slowInputs.submit(caller, () => engine.submit(payload, key)) }
  } catch (error) {
    if (!(error instanceof SubmitError)) throw error
    return { error: { code: error.code, message: error.message } }
  }
}

function isFull(result: Result): result is Extract<Result, { error: unknown }> {
  return 'error' in result && result.error.code === 'full'
}

function txsOf(body: Buffer, txsMax: number): string[] {
  const request = parseJson(body)
  const count = (request as { txs?: unknown[] } | null)?.txs?.length ?? 0
  if (count > txsMax) {
    const cause = `a batch holds at most ${txsMax} transactions, and this one has ${count}`
    throw new ApiError('too-large', `${cause}; split it`)
  }
  return check(batchRequest, request).txs
}

function parseJson(body: Buffer): unknown {
  try {
    return JSON.parse(body.toString().replace(/^\uFEFF/, ''))
  } catch {
    throw new ApiError('malformed', 'the body is not JSON; expected {"txs": ["<base64>", ...]}')
  }
}
