/** Interrupts synchronous code. It can stop anywhere, and no `finally` runs, so callers must be able to mend what it touched. */
import { type Context, createContext, Script } from 'node:vm'

export const OVERRAN = Symbol('overran')

/** Each `run` starts a thread to watch it, which takes about as long as checking a signature. */
export class TimeLimit {
  private readonly script = new Script('task()')
  private readonly context: Context = createContext({})

  run<T>(limitMs: number, task: () => T): T | typeof OVERRAN {
    let outcome: { readonly value: T } | { readonly error: unknown } | undefined
    this.context.task = (): void => {
      try {
        outcome = { value: task() }
      } catch (error) {
        outcome = { error }
      }
    }

    try {
      this.script.runInContext(this.context, { timeout: Math.max(1, Math.ceil(limitMs)) })
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error
    }
    this.context.task = undefined

    if (outcome === undefined) return OVERRAN
    if ('value' in outcome) return outcome.value
    throw outcome.error
  }
}
