import { type Height, ProofError, parseOutcome } from '@flexbft/core'
import { replies } from '@flexbft/replies'
import { checkCommit, checkContents } from './checks/replies.js'
import { parseJson, parseWith } from './checks/shape.js'
import { NodeError } from './errors.js'
import type { Reader } from './reader.js'
import type { Commit, CommittedBlock, EventFilter } from './results.js'
import type { Endpoint } from './wire/endpoint.js'
import { anyOf, type Task } from './wire/node-pool.js'
import { Scope } from './wire/scope.js'
import type { EventSourceMessage } from './wire/sse.js'

export interface SubscribeOptions {
  /** The first height. By default, the one after the newest commit, as soon as a node shows a recent one. */
  readonly from?: Height | undefined
  /** For this subscription alone, in place of the client's rule. */
  readonly rule?: string | undefined
  readonly signal?: AbortSignal | undefined
  /** Adds each block's transactions: ids, results and events. */
  readonly txs?: boolean | undefined
  /** Adds each block's app events that match. Every block still comes. */
  readonly events?: EventFilter | undefined
}

interface Connection {
  readonly endpoint: Endpoint
  readonly scope: Scope
  readonly messages: AsyncGenerator<EventSourceMessage, never>
}

/** After an old block the next should be at hand, so a node that makes the subscriber wait for it is left. */
const CATCH_UP_WAIT_MS_MAX = 1000

const isTransient = anyOf('stale', 'full', 'unavailable', 'unreachable')

/**
 * Every committed block, once and in order, from whichever node will give the next. A node's `revert` is only its
 * word, and is passed over: if it is true, a conflicting commit follows, and that is a violation with its proof.
 */
export async function* subscribe(
  reader: Reader,
  options: SubscribeOptions,
): AsyncGenerator<CommittedBlock, void> {
  const { nodes, staleAfterMs } = reader.context
  const lifetime = new Scope(reader.history.scope, options.signal)
  const outcomes = options.txs === true || options.events !== undefined
  let connection: Connection | undefined
  let height = 0
  let isBehind = false

  const connect = (endpoint: Endpoint): Connection => {
    const scope = new Scope(lifetime)
    const query = { ...reader.follower.query, from: height, proof: true, outcomes }
    return { endpoint, scope, messages: endpoint.events(scope, { path: '/v1/events', query }) }
  }

  const readBlock = async ({ endpoint, scope, messages }: Connection): Promise<CommittedBlock> => {
    for (;;) {
      const { value: message } = await reader.unlessForked(endpoint, scope, messages.next())
      if (message.event !== 'commit') continue

      const event = parseWith(replies.commitEvent, parseJson(message.data))
      if (event.proof === undefined) throw new ProofError(`block ${event.height} came without a proof`)
      if (event.height > height)
        throw new ProofError(`block ${event.height} came in place of block ${height}`)

      const { proof } = event
      const commit = await reader.check(proof, endpoint, scope, (trail) =>
        checkCommit(trail, { ...event, proof }),
      )
      await reader.history.admit(commit, endpoint, scope)
      if (commit.height === height) return outcomes ? withContents(commit, event, options) : commit
    }
  }

  const nextBlock: Task<CommittedBlock> = async (endpoint) => {
    // A new connection gets the full time, so that a slow network still makes progress.
    const isCatchingUp = isBehind && connection !== undefined && nodes.endpoints.length > 1
    connection ??= connect(endpoint)
    const { scope } = connection
    // Keep-alives do not count, or a node could hold the subscriber for ever and send nothing.
    const waitMsMax = Math.min(
      staleAfterMs + reader.lagMs,
      isCatchingUp ? CATCH_UP_WAIT_MS_MAX : Number.POSITIVE_INFINITY,
    )
    scope.abortAfter(waitMsMax, () => new NodeError('stale', `no block ${height} within ${waitMsMax} ms`))
    try {
      return await readBlock(connection)
    } catch (error) {
      scope.abort()
      connection = undefined
      throw error
    } finally {
      scope.clearDeadline()
    }
  }

  try {
    const retry = { shouldRetry: isTransient, timeoutMs: Number.POSITIVE_INFINITY }
    // Starting after an old commit would hand out the past as news.
    height =
      options.from ??
      (await nodes.run(lifetime, retry, (endpoint, scope) => reader.freshFrom(endpoint, scope))).height + 1
    for (; ; height++) {
      const block = await nodes.run(lifetime, { ...retry, first: connection?.endpoint }, nextBlock)
      isBehind = !reader.isFresh(block)
      yield block
    }
  } finally {
    lifetime.abort()
  }
}

function withContents(commit: Commit, event: replies.CommitEvent, options: SubscribeOptions): CommittedBlock {
  const { txIds, outcomes } = checkContents(commit, event)
  return {
    ...commit,
    ...(options.txs && { txs: txIds.map((id, index) => ({ id, ...parseOutcome(outcomes[index] ?? '') })) }),
    ...(options.events && { events: replies.matchingEvents(txIds, outcomes, options.events) }),
  }
}
