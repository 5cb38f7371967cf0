import type { Log } from '@flexbft/core'
import { lineOf, ThrottledLog } from './throttled-log.js'

/**
 * Timers for work that the node can do without for a while. A task that throws or rejects is logged, once a minute
 * for each name, and a periodic one runs again. Consensus must not use them: an error there has to stop the engine.
 */
export class Housekeeping {
  private readonly log: ThrottledLog

  constructor(log: Log) {
    this.log = new ThrottledLog(log)
  }

  /** `name` completes "could not …". */
  every(intervalMs: number, name: string, task: () => unknown): NodeJS.Timeout {
    return setInterval(() => this.run(name, task), intervalMs)
  }

  after(delayMs: number, name: string, task: () => unknown): NodeJS.Timeout {
    return setTimeout(() => this.run(name, task), delayMs)
  }

  run(name: string, task: () => unknown): void {
    const report = (error: unknown): void =>
      this.log.write('warn', name, { reason: lineOf(error) }, `could not ${name}; the node goes on`)
    try {
      const result = task()
      if (result instanceof Promise) result.catch(report)
    } catch (error) {
      report(error)
    }
  }
}
