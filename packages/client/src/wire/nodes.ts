import { ProofError } from '@flexbft/core'
import { ClientError, FAILURE_CODES, type FailureCode, NodeError, type NodeFailure } from '../errors.js'
import type { CallOptions } from '../results.js'
import type { Link } from './link.js'
import { Scope } from './scope.js'

const PAUSE_MS_MIN = 25
const PAUSE_MS_MAX = 1000

export type Task<T> = (link: Link, scope: Scope) => Promise<T>

export interface Plan extends CallOptions {
  /** Whether to go round the nodes again after all have failed in these ways. */
  readonly again?: (codes: readonly FailureCode[]) => boolean
  readonly first?: Link | undefined
}

export function anyOf(...wanted: FailureCode[]): (codes: readonly FailureCode[]) => boolean {
  return (codes) => codes.some((code) => wanted.includes(code))
}

/** The nodes that a client knows. One that fails a call goes to the back of the line. */
export class Nodes {
  private line: readonly Link[]

  constructor(
    readonly links: readonly Link[],
    readonly timeoutMs: number,
  ) {
    this.line = links
  }

  /** Tries the task at one node after another. Throws `ClientError`, or the reason for which it was aborted. */
  async run<T>(parent: Scope | undefined, plan: Plan, task: Task<T>): Promise<T> {
    const { timeoutMs = this.timeoutMs, first } = plan
    const failures = new Map<Link, NodeFailure>()
    let asked: Link | undefined

    const scope = new Scope(parent, plan.signal).abortAfter(timeoutMs, () => {
      if (asked !== undefined) this.demote(asked)
      const all = [...failures.values()]
      return new ClientError(
        'timeout',
        [`no result within ${timeoutMs} ms`, ...all.map(describe)].join('; '),
        all,
      )
    })

    try {
      for (let pauseMs = PAUSE_MS_MIN; ; pauseMs = Math.min(pauseMs * 2, PAUSE_MS_MAX)) {
        for (asked of new Set([...(first ? [first] : []), ...this.line])) {
          try {
            scope.signal.throwIfAborted()
            return await task(asked, scope)
          } catch (error) {
            scope.signal.throwIfAborted()
            failures.set(asked, failureOf(asked, error))
            this.demote(asked)
          }
        }

        const all = [...failures.values()]
        if (!plan.again?.(all.map(({ code }) => code))) throw errorOf(all)
        await scope.sleep(pauseMs)
      }
    } finally {
      scope.abort()
    }
  }

  /** Tries the task at all nodes at once, and returns what it gave at those where it succeeded: at least one. */
  async runEverywhere<T>(parent: Scope, options: CallOptions, task: Task<T>): Promise<T[]> {
    const timeoutMs = options.timeoutMs ?? this.timeoutMs
    const whole = new Scope(parent, options.signal)
    const asking = new Scope(whole)
    asking.abortAfter(timeoutMs, () => new NodeError('unreachable', `no answer within ${timeoutMs} ms`))
    const results: T[] = []
    const failures: NodeFailure[] = []

    try {
      await Promise.all(
        this.links.map((link) =>
          task(link, asking).then(
            (result) => results.push(result),
            (error) => failures.push(failureOf(link, error)),
          ),
        ),
      )
      whole.signal.throwIfAborted()
      if (results.length === 0) throw errorOf(failures)
      return results
    } finally {
      whole.abort()
    }
  }

  private demote(link: Link): void {
    this.line = [...this.line.filter((other) => other !== link), link]
  }
}

/** Throws again whatever is not the node's fault. */
function failureOf({ url }: Link, error: unknown): NodeFailure {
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
