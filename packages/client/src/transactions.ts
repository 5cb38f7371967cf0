import { type Hash, nonceOfKey, ProofError, toHex, txId } from '@flexbft/core'
import { replies } from '@flexbft/replies'
import { ClientError, type FailureCode, NodeError } from './errors.js'
import { type Reader, type TxClaim, whileCatchingUp } from './reader.js'
import type { CallOptions, Receipt, RuleOptions, Unverified } from './results.js'
import { type Endpoint, sanitized } from './wire/endpoint.js'
import { anyOf, type Task } from './wire/node-pool.js'
import type { Scope } from './wire/scope.js'

export interface SubmitOptions extends CallOptions {
  /** Sending the same payload with the same key again makes no second transaction. Random by default. */
  readonly idempotencyKey?: string | undefined
}

export interface SendOptions extends SubmitOptions, RuleOptions {}

/** How long one node is waited on before the next is tried, in case the first keeps the transaction to itself. */
const WAIT_AT_NODE_MS = 3000

const isRefusal = anyOf('refused', 'expired', 'too-large')
const isTransient = anyOf('not-committed', 'unknown', 'stale', 'full', 'unavailable', 'unreachable')

/** A refusal is one node's word. It stands once no other node still holds the transaction. */
function keepTrying(codes: readonly FailureCode[]): boolean {
  return isRefusal(codes) ? codes.includes('not-committed') : isTransient(codes)
}

export async function submit(reader: Reader, payload: Uint8Array, options: SubmitOptions): Promise<Hash> {
  const { id, post } = await submission(reader, payload, options)
  await runFor(reader, id, options, post)
  return id
}

export async function send(reader: Reader, payload: Uint8Array, options: SendOptions): Promise<Receipt> {
  const { id, post } = await submission(reader, payload, options)
  return runFor(reader, id, options, async (endpoint, scope) => {
    await post(endpoint, scope)
    return waitAt(reader, endpoint, scope, id)
  })
}

export function wait(reader: Reader, id: Hash, options: CallOptions): Promise<Receipt> {
  return runFor(reader, id, options, (endpoint, scope) => waitAt(reader, endpoint, scope, id))
}

/** Any node's proof beats every other node's word that there is none. */
export async function find(
  reader: Reader,
  id: Hash,
  options: CallOptions,
): Promise<Receipt | Unverified<TxClaim>> {
  let unproved: Unverified<TxClaim> | undefined
  const shouldRetry = (codes: readonly FailureCode[]): boolean =>
    unproved === undefined && whileCatchingUp(codes)

  try {
    return await reader.context.nodes.run(
      reader.history.scope,
      { ...options, shouldRetry },
      async (endpoint, scope) => {
        const answer = await reader.txFrom(endpoint, scope, id, 0)
        if (answer.verified) return answer
        unproved ??= answer
        throw new NodeError('not-committed', `the transaction is ${answer.claim.status}`)
      },
    )
  } catch (error) {
    if (unproved === undefined || !(error instanceof ClientError) || error.code === 'rule-changed')
      throw error
    return unproved
  }
}

/** The client picks the nonce, by way of the key. So it knows the id, and may hand the payload to every node. */
async function submission(
  reader: Reader,
  payload: Uint8Array,
  options: SubmitOptions,
): Promise<{ id: Hash; post: Task<void> }> {
  const { idempotencyKey = toHex(crypto.getRandomValues(new Uint8Array(16))) } = options
  if (!/^[!-~]{1,256}$/.test(idempotencyKey)) {
    throw new TypeError('an idempotency key has 1 to 256 ASCII characters, and no spaces')
  }
  const { chain } = reader.context.verifier
  // A copy, since the caller may change its array while this waits.
  const body = Uint8Array.from(payload)
  const limit = (): number => (reader.follower.epoch ?? chain.firstEpoch).params.txBytesMax
  // A later epoch may take more.
  if (payload.length > limit()) await reader.latest(options).catch(() => {})
  const txBytesMax = limit()
  if (payload.length > txBytesMax) {
    throw new ClientError(
      'too-large',
      `the payload has ${payload.length} bytes, and this chain takes ${txBytesMax}`,
    )
  }

  const id = txId({ nonce: nonceOfKey(idempotencyKey), payload: body })
  const request = { path: '/v1/txs', post: { body, headers: { 'idempotency-key': idempotencyKey } } }
  let firstTryMs: number | undefined
  let isTaken = false

  const post: Task<void> = async (endpoint, scope) => {
    // Nodes forget an id after the window, and a retry would then run the payload a second time.
    firstTryMs ??= Date.now()
    if (Date.now() - firstTryMs > chain.txWindowMs / 4) {
      if (isTaken) return
      throw new ClientError(
        'timeout',
        'no node took the transaction in the time within which a retry is safe',
      )
    }
    const accepted = await endpoint.json(scope, request, replies.acceptedReply)
    if (accepted.id !== id) throw new ProofError('the node named another transaction')
    isTaken = true
  }

  return { id, post }
}

async function waitAt(reader: Reader, endpoint: Endpoint, scope: Scope, id: Hash): Promise<Receipt> {
  const answer = await reader.txFrom(endpoint, scope, id, WAIT_AT_NODE_MS)
  if (answer.verified) return answer

  const { status, reason = 'no reason was given' } = answer.claim
  if (status === 'rejected') throw new NodeError('refused', sanitized(reason))
  if (status === 'expired') throw new NodeError('expired', sanitized(reason))
  const cause = answer.claim.reason === undefined ? '' : `; ${sanitized(reason)}`
  throw new NodeError(
    'not-committed',
    `the transaction is ${status}, and not committed under ${reader.ruleName}${cause}`,
  )
}

async function runFor<T>(reader: Reader, id: Hash, options: CallOptions, task: Task<T>): Promise<T> {
  const { nodes } = reader.context
  const { signal, timeoutMs = nodes.timeoutMs + reader.lagMs } = options
  try {
    return await nodes.run(reader.history.scope, { signal, timeoutMs, shouldRetry: keepTrying }, task)
  } catch (error) {
    throw error instanceof ClientError
      ? new ClientError(error.code, error.message, error.failures, id)
      : error
  }
}
