/**
 * How long an app's hooks may run. Wall time is not deterministic, so running out of it never makes a block invalid:
 * an input is refused by this node alone, and a block is tried again with more time.
 */
import { BoundedMap, formatDuration, type Hash, type Height, sha256 } from '@flexbft/core'
import type { AppFault } from './execution.js'
import { Refusal } from './refusal.js'
import { OVERRAN, TimeLimit } from './time-limit.js'

export interface BudgetOptions {
  /** For one call of a hook on one input. Whole blocks get multiples of it. */
  readonly budgetMs: number
  /** The most that checking a block gets before it is certified. */
  readonly blockMsMax: number
}

/** A batch of calls shares one time limit for this share of a call's budget. */
const SLICE_SHARE = 0.1
/** Callers' inputs may waste this many budgets at once, and this share of the time in the long run. */
const CREDIT_BUDGETS = 2
const CREDIT_SHARE = 0.1
/** What a call gets while that credit is spent. */
const SHORT_SHARE = 0.005
const SHORT_MS_MIN = 5
/** And so many times what the hook usually takes, or a slow app's honest inputs would keep the credit spent for ever. */
const SHORT_USUAL_TIMES = 4
const USUAL_WEIGHT = 0.1
const OVERRUNS_REMEMBERED_MAX = 4096
const SLOW_HEIGHTS_MAX = 1024
const OVERRUN_REMEMBERED_MS = 60_000

/** Calls of one hook, each on a caller's input. */
export interface Calls<T, R> {
  readonly hook: AppFault['hook']
  inputOf(item: T): Uint8Array
  call(item: T): R
  /** Called before each call. Returns what takes back an interrupted one. */
  savepoint?(): () => void
  /** No call begins after this, on the `performance` clock. */
  readonly untilMs?: number
  /** Nor, with this, after one has been interrupted. */
  readonly stopsAtOverrun?: boolean
}

export class Budget {
  private readonly limit = new TimeLimit()
  private creditMs: number
  private creditedAtMs = performance.now()
  private readonly overruns = new BoundedMap<Hash, Refusal>(OVERRUNS_REMEMBERED_MAX)
  /** A moving average of the calls that ended in time. */
  private readonly usualMs = new Map<AppFault['hook'], number>()
  private overranAtMs = Number.NEGATIVE_INFINITY
  /** How often a block has run out of time, by height. */
  private readonly slow = new BoundedMap<Height, number>(SLOW_HEIGHTS_MAX)

  constructor(
    private readonly options: BudgetOptions,
    private readonly report: (fault: AppFault) => void,
  ) {
    this.creditMs = CREDIT_BUDGETS * options.budgetMs
  }

  get hasCredit(): boolean {
    const nowMs = performance.now()
    const { budgetMs } = this.options
    this.creditMs = Math.min(
      CREDIT_BUDGETS * budgetMs,
      this.creditMs + CREDIT_SHARE * (nowMs - this.creditedAtMs),
    )
    this.creditedAtMs = nowMs
    return this.creditMs >= budgetMs
  }

  /** One budget, doubled for each time that a block at this height has run out. Checking a block gets four of these. */
  unitMs(height: Height, isCertified = false): number {
    const { budgetMs, blockMsMax } = this.options
    const grownMs = budgetMs * 2 ** (this.slow.get(height) ?? 0)
    return isCertified ? grownMs : Math.min(grownMs, Math.max(budgetMs, blockMsMax / 4))
  }

  run<T>(limitMs: number, task: () => T): T | typeof OVERRAN {
    return this.limit.run(limitMs, task)
  }

  /** A block, rather than any one input, has run out of time. Returns why. */
  onSlowBlock(hook: AppFault['hook'], height: Height, limitMs: number): string {
    this.slow.set(height, (this.slow.get(height) ?? 0) + 1)
    const message = `${interrupted(hook, limitMs)} at height ${height}, and will be tried again with more time`
    this.report({ hook, message })
    return message
  }

  /** An input has wasted time. It is refused and, if it had the whole budget or slowed a closing hook, so is the same input for a while, at no cost. */
  onSlowInput(hook: AppFault['hook'], input: Uint8Array, limitMs: number): Refusal {
    const isShort = limitMs < this.options.budgetMs
    const remark = isShort
      ? ', which is less than usual because other inputs have wasted time; try again later'
      : ''
    const refusal = new Refusal(`${interrupted(hook, limitMs)}${remark}`)
    this.waste(limitMs)
    // Finding what slows a closing hook takes many runs, and a node cannot afford those twice to confirm a refusal.
    if (!isShort || hook === 'endBlock' || hook === 'checkBlock') {
      this.overruns.set(sha256(input), refusal)
      this.overranAtMs = performance.now()
    }
    this.report({ hook, message: `${refusal.reason}; that input is refused` })
    return refusal
  }

  onSlowOrder(limitMs: number): void {
    this.waste(CREDIT_BUDGETS * this.options.budgetMs)
    this.report({
      hook: 'orderBlock',
      message: `${interrupted('orderBlock', limitMs)}; the order of arrival is kept`,
    })
  }

  waste(timeMs: number): void {
    this.creditMs = Math.max(0, this.creditMs - timeMs)
  }

  /** One result for each item, or for as many as there was time for. */
  each<T, R>(items: readonly T[], calls: Calls<T, R>): (R | Refusal)[] {
    const { hook, untilMs = Number.POSITIVE_INFINITY } = calls
    const results: (R | Refusal)[] = []
    let retried = -1
    if (performance.now() - this.overranAtMs > OVERRUN_REMEMBERED_MS) this.overruns.clear()

    while (results.length < items.length && performance.now() < untilMs) {
      const limitMs = this.hasCredit ? this.options.budgetMs : this.shortMs(hook)
      const startMs = performance.now()
      const countBefore = results.length
      const sliceEndMs = Math.min(untilMs, startMs + SLICE_SHARE * limitMs)
      const cpuBefore = process.cpuUsage()
      let running:
        | { readonly index: number; readonly item: T; readonly undo: (() => void) | undefined }
        | undefined

      const outcome = this.limit.run((1 + SLICE_SHARE) * limitMs, () => {
        for (let index = results.length, item = items[index]; item !== undefined; item = items[++index]) {
          const known = this.overruns.size > 0 ? this.overruns.get(sha256(calls.inputOf(item))) : undefined
          running = { index, item, undo: calls.savepoint?.() }
          results.push(known ?? calls.call(item))
          if (performance.now() > sliceEndMs) return
        }
      })
      if (outcome !== OVERRAN)
        this.onCalls(hook, (performance.now() - startMs) / (results.length - countBefore))
      if (outcome !== OVERRAN || running?.index !== results.length) continue
      running.undo?.()

      // If the process was hardly running, it is the machine that was slow. A hook that sleeps gets no third try.
      const { user, system } = process.cpuUsage(cpuBefore)
      if ((user + system) / 1000 < limitMs / 2 && retried !== running.index) {
        retried = running.index
        continue
      }
      results.push(this.onSlowInput(hook, calls.inputOf(running.item), limitMs))
      if (calls.stopsAtOverrun) break
    }
    return results
  }

  private shortMs(hook: AppFault['hook']): number {
    const { budgetMs } = this.options
    const usualMs = this.usualMs.get(hook) ?? 0
    return Math.min(budgetMs, Math.max(SHORT_MS_MIN, SHORT_SHARE * budgetMs, SHORT_USUAL_TIMES * usualMs))
  }

  private onCalls(hook: AppFault['hook'], eachMs: number): void {
    const usualMs = this.usualMs.get(hook) ?? eachMs
    this.usualMs.set(hook, usualMs + USUAL_WEIGHT * (eachMs - usualMs))
  }
}

/** Whether a refusal's reason is that the hook ran out of time. */
export function wasInterrupted(reason: string): boolean {
  return /^the app's \w+ was interrupted after /.test(reason)
}

function interrupted(hook: string, limitMs: number): string {
  return `the app's ${hook} was interrupted after ${formatDuration(Math.round(limitMs))} (app.budget)`
}
