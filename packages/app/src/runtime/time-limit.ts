/** Interrupts synchronous code. It can stop anywhere, and no `finally` runs, so callers must be able to mend what it touched. */
import { type Context, createContext, Script } from 'node:vm'
import type { ParentState } from './overlay.js'

/** No read of the store begins this close to the limit, so that an interruption almost never falls inside one. */
const STORE_MARGIN_MS = 10

export const OVERRAN = Symbol('overran')

/** The process was held up in a read until the limit came. The store's caches may be half updated: open it anew. */
export class InterruptedReadError extends Error {
  override readonly name = 'InterruptedReadError'
}

/** Thrown through the app in place of a read. */
const TOO_LATE = new Error('the hook has run out of time')

/** Each `run` starts a thread to watch it, which takes about as long as checking a signature. */
export class TimeLimit {
  private readonly script = new Script('task()')
  private readonly context: Context = createContext({})
  private readsEndAtMs = Number.POSITIVE_INFINITY
  private isReading = false

  run<T>(limitMs: number, task: () => T): T | typeof OVERRAN {
    let outcome: { readonly value: T } | { readonly error: unknown } | undefined
    this.readsEndAtMs = performance.now() + limitMs
    this.context.task = (): void => {
      try {
        outcome = { value: task() }
      } catch (error) {
        outcome = { error }
      }
    }

    try {
      this.script.runInContext(this.context, { timeout: Math.ceil(limitMs + STORE_MARGIN_MS) })
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error
    }
    const { isReading } = this
    this.isReading = false
    this.readsEndAtMs = Number.POSITIVE_INFINITY
    this.context.task = undefined

    if (outcome === undefined && isReading)
      throw new InterruptedReadError('a read of the state was interrupted')
    if (outcome === undefined) return OVERRAN
    if ('value' in outcome) return outcome.value
    if (outcome.error === TOO_LATE) return OVERRAN
    throw outcome.error
  }

  /** The state as a task may read it. */
  guard(state: ParentState): ParentState {
    return {
      get: (key) => this.read(() => state.get(key)),
      scan: (prefix, after, limit) => this.read(() => state.scan(prefix, after, limit)),
    }
  }

  private read<T>(read: () => T): T {
    if (performance.now() > this.readsEndAtMs) throw TOO_LATE
    this.isReading = true
    try {
      return read()
    } finally {
      this.isReading = false
    }
  }
}
