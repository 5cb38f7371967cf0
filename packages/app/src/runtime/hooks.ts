import { isNativeError } from 'node:util/types'
import type { Json, OutcomeText } from '@flexbft/core'
import type { App, Block, Context, State } from '../app.js'
import { jsonText } from '../json-text.js'
import { APP_LIMITS } from '../limits.js'
import { CallState, HookCall } from './call-state.js'
import { checkContext } from './context.js'
import type { AppFault } from './execution.js'
import { outcomeText } from './outcome.js'
import type { Overlay } from './overlay.js'
import { isBadInput, Refusal, refusalOf } from './refusal.js'
import { isZeroCopy } from './zero-copy.js'

/** The only place that calls an app. A hook that fails leaves no writes, and gives a `Refusal`. */
export class Hooks {
  /** The hook that was called last, and so the one to name after an interruption. */
  latest: AppFault['hook'] = 'init'
  private readonly checkContext: Context
  private readonly payloadForApp: (payload: Uint8Array) => Uint8Array

  constructor(
    private readonly app: App,
    private readonly context: Context,
    private readonly report: (fault: AppFault) => void,
    /** Throws for a result of `endBlock` that no block may have. */
    private readonly checkEnd: (outcome: OutcomeText) => void = () => {},
  ) {
    this.checkContext = checkContext({
      chainId: context.chainId,
      genesisHash: context.genesisHash,
      verify: context.verify,
    })
    this.payloadForApp = isZeroCopy(app)
      ? (payload) => new Uint8Array(payload.buffer, payload.byteOffset, payload.length)
      : (payload) => new Uint8Array(payload)
  }

  has(hook: AppFault['hook']): boolean {
    return this.app[hook] !== undefined
  }

  init(overlay: Overlay, genesisState: Json): Refusal | undefined {
    return this.run(new HookCall('init', overlay), (state) => {
      synchronous('init', this.app.init?.(state, structuredClone(genesisState), this.context))
      return undefined
    })
  }

  migrate(overlay: Overlay): Refusal | undefined {
    return this.run(new HookCall('migrate', overlay), (state) => {
      synchronous('migrate', this.app.migrate?.(state, this.context))
      return undefined
    })
  }

  check(payload: Uint8Array): Refusal | undefined {
    this.latest = 'check'
    try {
      return refusalIfFalse('check', this.app.check?.(this.payloadForApp(payload), this.checkContext))
    } catch (thrown) {
      return this.refusalOf('check', thrown)
    }
  }

  execute(call: HookCall, payload: Uint8Array, block: Block): OutcomeText | Refusal {
    return this.run(call, (state) =>
      outcomeOf(call, this.app.execute(state, this.payloadForApp(payload), block, this.context)),
    )
  }

  query(overlay: Overlay, path: string): Json | Refusal {
    if (this.app.query === undefined) return new Refusal(`the app "${this.app.name}" answers no queries`)
    return this.run(new HookCall('query', overlay), (state) => {
      const answer = synchronous('query', this.app.query?.(state, path, this.context))
      return JSON.parse(jsonText(answer, 'the answer', APP_LIMITS.answerCharsMax)) as Json
    })
  }

  /** Every item once. The order is only advice, so a hook that fails leaves it as it was. */
  orderBlock<T>(
    overlay: Overlay,
    items: readonly T[],
    payloadOf: (item: T) => Uint8Array,
    block: Block,
  ): readonly T[] {
    if (this.app.orderBlock === undefined || items.length < 2) return items

    const byCopy = new Map<Uint8Array, T>(items.map((item) => [this.payloadForApp(payloadOf(item)), item]))
    const chosen = this.run(new HookCall('orderBlock', overlay), (state) => {
      const copies = [...byCopy.keys()]
      const order = synchronous('orderBlock', this.app.orderBlock?.(state, copies, block, this.context))
      return Array.from(order ?? copies).flatMap((copy) => byCopy.get(copy) ?? [])
    })
    return chosen instanceof Refusal ? items : [...new Set([...chosen, ...items])]
  }

  checkBlock(overlay: Overlay, payloads: readonly Uint8Array[], block: Block): Refusal | undefined {
    if (this.app.checkBlock === undefined) return undefined
    return this.run(new HookCall('checkBlock', overlay), (state) => {
      const copies = payloads.map(this.payloadForApp)
      return refusalIfFalse('checkBlock', this.app.checkBlock?.(state, copies, block, this.context))
    })
  }

  endBlock(overlay: Overlay, block: Block): OutcomeText | Refusal {
    if (this.app.endBlock === undefined) return ''
    const call = new HookCall('endBlock', overlay)
    return this.run(call, (state) => {
      const outcome = outcomeOf(call, this.app.endBlock?.(state, block, this.context))
      this.checkEnd(outcome)
      return outcome
    })
  }

  /** Reading a result or a thrown value can run the app's getters, so both happen in here. */
  private run<T>(call: HookCall, run: (state: State) => T): T | Refusal {
    const writeCount = call.overlay.writeCount
    let result: T | Refusal
    this.latest = call.hook
    try {
      result = run(new CallState(call))
      call.isOpen = false
    } catch (thrown) {
      call.isOpen = false
      call.overlay.undoTo(writeCount)
      call.overlay.rethrowStoreFailure()
      result = this.refusalOf(call.hook, thrown)
    }
    call.overlay.rethrowStoreFailure()
    return result
  }

  /** Throwing is how a hook refuses, so only what the language throws at a mistake is taken for one, and never from a built-in app. */
  private refusalOf(hook: AppFault['hook'], thrown: unknown): Refusal {
    const refusal = refusalOf(thrown)
    if (
      hook === 'endBlock' ||
      hook === 'orderBlock' ||
      hook === 'migrate' ||
      (isMistake(thrown) && !isZeroCopy(this.app))
    )
      this.report({ hook, message: `the app's ${hook} threw: ${refusal.reason}`, thrown })
    return refusal
  }
}

function isMistake(thrown: unknown): boolean {
  if (!isNativeError(thrown) || isBadInput(thrown)) return false
  const kind: unknown = Object.getPrototypeOf(thrown)
  return kind === TypeError.prototype || kind === ReferenceError.prototype || kind === RangeError.prototype
}

function synchronous<T>(hook: string, returned: T): T {
  if (typeof (returned as PromiseLike<unknown> | undefined)?.then !== 'function') return returned

  // Left alone, its rejection would end the process.
  if (returned instanceof Promise) returned.catch(() => {})
  throw new TypeError(`${hook} returned a promise; hooks must be synchronous`)
}

/** Whoever writes `return context.verify(...)` means false as a refusal; taking it for consent could cost money. */
function refusalIfFalse(hook: string, returned: unknown): Refusal | undefined {
  return synchronous(hook, returned) === false ? new Refusal(`${hook} returned false`) : undefined
}

function outcomeOf(call: HookCall, returned: unknown): OutcomeText {
  if (returned === undefined && call.events === undefined) return ''

  const outcome = outcomeText(synchronous(call.hook, returned), call.events)
  call.writeBytes += Buffer.byteLength(outcome)
  return outcome
}
