import {
  type BlockId,
  describeObstacle,
  extendsBlock,
  formatDuration,
  type Hash,
  parseOutcome,
  type Rule,
  required,
  toHex,
} from '@flexbft/core'
import { replies } from '@flexbft/replies'
import type { FastifyReply } from 'fastify'
import type { Caller } from '../admission/callers.js'
import { prunedBlock } from '../block-contents.js'
import { proveWithCrossings } from '../crossings.js'
import { toBase64 } from '../http/base64.js'
import { ApiError } from '../http/errors.js'
import * as inputs from '../http/inputs.js'
import { onResponseClosed } from '../http/response-closed.js'
import { type Context, type Route, route } from '../http/route.js'
import { type Inclusion, locateTx } from '../locate-tx.js'
import { boundaryNote, ruleName } from '../rule-text.js'
import type { ApiSession } from '../session.js'
import type { WaitEnd } from '../subscriptions/waiters.js'

export const DEFAULT_WAIT_MS = 30_000

export function txRoutes(context: Context): Route[] {
  const { limits } = context
  const { chain, slot } = context.source

  const send = route({
    method: 'POST',
    path: '/v1/txs',
    operationId: 'sendTx',
    summary: 'Submits the body as a payload. With `rule` or `timeout`, waits for it to commit.',
    query: { ...inputs.ruled, timeout: inputs.timeout },
    headers: { 'idempotency-key': inputs.idempotencyKey },
    body: {
      get bytesMax(): number {
        return (slot.engine?.epochs.current ?? chain.firstEpoch).params.txBytesMax
      },
    },
    replies: { 200: replies.includedReply, 202: replies.acceptedReply },
    async handle({
      query,
      headers,
      body,
      caller,
      reply,
    }): Promise<replies.AcceptedReply | replies.IncludedReply> {
      const rule = inputs.unprovedRuleOf(query, context)
      const timeoutMs =
        query.timeout === undefined
          ? Math.min(DEFAULT_WAIT_MS, limits.timeoutMsMax)
          : inputs.timeoutMsOf(query.timeout, limits.timeoutMsMax)
      const session = context.session()
      const { engine, slowInputs } = session
      slowInputs.check(caller)
      const submit = (): Hash =>
        slowInputs.submit(caller, () => engine.submit(body, headers['idempotency-key']))
      const checks = engine.checkOnWorkers([body])
      if (checks !== undefined) {
        await checks.done
        checks.release()
        session.checkOpen()
      }
      // Checks otherwise run as requests arrive, and many slow ones in one turn would hold up consensus.
      if (slowInputs.areRecent) {
        await session.read(() => {
          slowInputs.check(caller)
          engine.checkAhead([body])
        })
        session.checkOpen()
      }

      if (query.rule === undefined && query.timeout === undefined) {
        const id = submit()
        reply.code(202)
        return { id }
      }

      const { id, end } = await waitFor(session, { rule, timeoutMs, caller, reply }, submit)
      if (end.status === 'timeout') {
        const cause = `not committed under ${ruleName(engine, rule)} within ${formatDuration(timeoutMs)}${boundaryNote(engine, rule)}`
        throw new ApiError('timeout', `${cause}; it may still commit, so ask /v1/txs/${id}`, id)
      }
      if (end.status !== 'committed') {
        throw new ApiError(end.status === 'rejected' ? 'refused' : 'expired', end.reason, id)
      }
      const { result } = parseOutcome(session.contents.outcomes(end.block)[end.index] ?? '')
      return { id, height: end.block.height, blockHash: end.block.hash, result, checkpoint: rule.checkpoint }
    },
  })

  const find = route({
    method: 'GET',
    path: '/v1/txs/{id}',
    operationId: 'getTx',
    summary: "A transaction's status, with a proof once it is committed. With `timeout`, waits for that.",
    params: { id: inputs.hash },
    query: { ...inputs.ruled, timeout: inputs.timeout },
    replies: { 200: replies.txReply },
    async handle({ params: { id }, query, caller, reply }): Promise<replies.TxReply> {
      const rule = inputs.ruleOf(query, context)
      const session = context.session()
      if (query.timeout !== undefined) {
        const timeoutMs = inputs.timeoutMsOf(query.timeout, limits.timeoutMsMax)
        const isPooled = session.engine.poolStatus(id) !== undefined
        const older = isPooled
          ? undefined
          : await session.read(() => locateTx(session.engine, rule, id, 'findHeldTx'))
        session.checkOpen()

        const { end } = await waitFor(session, { rule, timeoutMs, caller, reply, older }, () => id)
        // Fresher evidence could add nothing to a commit.
        if (end.status === 'committed') {
          return session.read(() => includedTx(session, rule, session.engine.committed(rule), id, end))
        }
      }

      return session.readUnder(rule, caller, (committed) => {
        const inclusion = locateTx(session.engine, rule, id, 'findHeldTx')
        return inclusion === undefined
          ? pooledTx(session, id)
          : includedTx(session, rule, committed, id, inclusion)
      })
    },
  })

  return [send, find]
}

interface Waiting {
  readonly rule: Rule
  readonly timeoutMs: number
  readonly caller: Caller
  readonly reply: FastifyReply
  readonly older?: Inclusion | undefined
}

/** Calls `submit` only once there is room to wait. A caller that hangs up frees its place. */
async function waitFor(
  session: ApiSession,
  { rule, timeoutMs, caller, reply, older }: Waiting,
  submit: () => Hash,
): Promise<{ id: Hash; end: WaitEnd }> {
  session.waiters.checkRoom(caller)
  const feed = session.feeds.acquire(rule, caller)
  let id: Hash | undefined
  try {
    id = submit()
    const wait = session.waiters.wait(feed, caller, id, timeoutMs, older)
    onResponseClosed(reply.raw, wait.cancel)
    const end = await wait.ended
    session.checkOpen()
    return { id, end }
  } catch (error) {
    if (!(error instanceof ApiError)) throw error
    throw new ApiError(error.code, error.message, id)
  } finally {
    feed.release(caller)
  }
}

function pooledTx({ engine }: ApiSession, id: Hash): replies.TxReply {
  const pooled = engine.poolStatus(id)
  if (pooled === undefined) {
    const { baseHeight } = engine.blocks
    const scope = baseHeight > 1 ? `, and has pruned the blocks below ${baseHeight}` : ''
    throw new ApiError('unknown', `this node knows no transaction ${id}${scope}`)
  }
  return {
    id,
    ...pooled,
    height: null,
    blockHash: null,
    payload: null,
    result: null,
    events: [],
    proof: null,
  }
}

function includedTx(
  { engine, contents }: ApiSession,
  rule: Rule,
  committed: BlockId,
  id: Hash,
  { block, index }: Inclusion,
): replies.TxReply {
  const tx = required(contents.txs(block)[index], 'an included transaction')
  const facts = {
    height: block.height,
    blockHash: block.hash,
    payload: toBase64(tx.payload),
    ...parseOutcome(contents.outcomes(block)[index] ?? ''),
  }
  if (!extendsBlock(engine.blocks, committed, block)) {
    const { epoch, obstacle } = engine.position(rule)
    return {
      id,
      status: 'certified',
      reason: obstacle && describeObstacle(epoch, obstacle),
      ...facts,
      proof: null,
    }
  }

  const commit = proveWithCrossings(engine, rule, block)
  if (commit === undefined) throw prunedBlock(engine.blocks, block.height)
  const path = contents.receiptPath(block, index)
  return {
    id,
    status: 'committed',
    ...facts,
    proof: { version: 1, nonce: toHex(tx.nonce), index, path, commit },
  }
}
