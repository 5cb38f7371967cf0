import { ProofError } from '@flexbft/core'
import { ClientError, FAILURE_CODES, type FailureCode, NodeError, type NodeFailure } from '../errors.js'
import type { CallOptions } from '../results.js'
import type { Endpoint } from './endpoint.js'
import { Scope } from './scope.js'

const PAUSE_MS_MIN = 25
const PAUSE_MS_MAX = 1000

export type Task<T> = (endpoint: Endpoint, scope: Scope) => Promise<T>

export interface RetryOptions extends CallOptions {
  /** Whether to go round the nodes again after all have failed in these ways. */
  readonly shouldRetry?: (codes: readonly FailureCode[]) => boolean
  readonly first?: Endpoint | undefined
}

export function anyOf(...wanted: FailureCode[]): (codes: readonly FailureCode[]) => boolean {
  return (codes) => codes.some((code) => wanted.includes(code))
}

/** The nodes that a client knows. One that fails a call is tried last from then on. */
export class NodePool {
  private order: readonly Endpoint[]

  constructor(
    readonly endpoints: readonly Endpoint[],
    readonly timeoutMs: number,
  ) {
    this.order = endpoints
  }

  /** Tries the task at one node after another. Throws `ClientError`, or the reason for which it was aborted. */
  async run<T>(parent: Scope | undefined, retry: RetryOptions, task: Task<T>): Promise<T> {
    const { timeoutMs = this.timeoutMs, first } = retry
    const failures = new Map<Endpoint, NodeFailure>()
    let current: Endpoint | undefined

    const scope = new Scope(parent, retry.signal).abortAfter(timeoutMs, () => {
      if (current !== undefined) this.demote(current)
      const all = [...failures.values()]
      return new ClientError(
        'timeout',
        [`no result within ${timeoutMs} ms`, ...all.map(describe)].join('; '),
        all,
      )
    })

    try {
      for (let pauseMs = PAUSE_MS_MIN; ; pauseMs = Math.min(pauseMs * 2, PAUSE_MS_MAX)) {
        for (current of new Set([...(first ? [first] : []), ...this.order])) {
          try {
            scope.signal.throwIfAborted()
            return await task(current, scope)
          } catch (error) {
            scope.signal.throwIfAborted()
            failures.set(current, failureOf(current, error))
            this.demote(current)
          }
        }

        const all = [...failures.values()]
        if (!retry.shouldRetry?.(all.map(({ code }) => code))) throw errorOf(all)
        await scope.sleep(pauseMs)
      }
    } finally {
      scope.abort()
    }
  }

  /** Tries the task at all nodes at once, and returns what it gave at those where it succeeded: at least one. */
  async runEverywhere<T>(parent: Scope, options: CallOptions, task: Task<T>): Promise<T[]> {
    const timeoutMs = options.timeoutMs ?? this.timeoutMs
    const call = new Scope(parent, options.signal)
    const asking = new Scope(call)
    asking.abortAfter(timeoutMs, () => new NodeError('unreachable', `no answer within ${timeoutMs} ms`))
    const results: T[] = []
    const failures: NodeFailure[] = []

    try {
      await Promise.all(
        this.endpoints.map((endpoint) =>
          task(endpoint, asking).then(
            (result) => results.push(result),
            (error) => failures.push(failureOf(endpoint, error)),
          ),
        ),
      )
      call.signal.throwIfAborted()
      if (results.length === 0) throw errorOf(failures)
      return results
    } finally {
      call.abort()
    }
  }

  private demote(endpoint: Endpoint): void {
    this.order = [...this.order.filter((other) => other !== endpoint), endpoint]
  }
}

/** Throws again whatever is not the node's fault. */
function failureOf({ url }: Endpoint, error: unknown): NodeFailure {
  if (error instanceof NodeError) return { node: url, code: error.code, message: error.message }
  if (error instanceof ProofError) return { node: url, code: 'invalid', message: error.message }
  throw error
}

function errorOf(failures: readonly NodeFailure[]): ClientError {
  const sorted = failures.toSorted((a, b) => FAILURE_CODES.indexOf(a.code) - FAILURE_CODES.indexOf(b.code))
  return new ClientError(sorted[0]?.code ?? 'unreachable', sorted.map(describe).join('; '), sorted)
}

function describe({ node, code, message }: NodeFailure): string {
  return `${node} (${code}): ${message}`
}
