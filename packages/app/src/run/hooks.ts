import type { Json, OutcomeText } from '@flexbft/core'
import type { App, Block, Context, State } from '../app.js'
import { jsonText } from '../json-text.js'
import { APP_LIMITS } from '../limits.js'
import { isBorrower } from './borrowers.js'
import { Call, CallState } from './call-state.js'
import { outcomeText } from './outcome.js'
import type { Overlay } from './overlay.js'
import { Refusal, refusalOf } from './refusal.js'

/** The only place that calls an app. A hook that fails leaves no writes, and gives a `Refusal`. */
export class Hooks {
  private readonly lend: (payload: Uint8Array) => Uint8Array

  constructor(
    private readonly app: App,
    private readonly context: Context,
  ) {
    this.lend = isBorrower(app)
      ? (payload) => new Uint8Array(payload.buffer, payload.byteOffset, payload.length)
      : (payload) => new Uint8Array(payload)
  }

  init(overlay: Overlay, genesisState: Json): Refusal | undefined {
    return guard(new Call('init', overlay), (state) => {
      synchronous('init', this.app.init?.(state, structuredClone(genesisState), this.context))
      return undefined
    })
  }

  check(payload: Uint8Array): Refusal | undefined {
    try {
      return verdict('check', this.app.check?.(this.lend(payload), this.context))
    } catch (thrown) {
      return refusalOf(thrown)
    }
  }

  execute(call: Call, payload: Uint8Array, block: Block): OutcomeText | Refusal {
    return guard(call, (state) =>
      outcomeOf(call, this.app.execute(state, this.lend(payload), block, this.context)),
    )
  }

  query(overlay: Overlay, path: string): Json | Refusal {
    if (this.app.query === undefined) return new Refusal(`the app "${this.app.name}" answers no queries`)
    return guard(new Call('query', overlay), (state) => {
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

    const byCopy = new Map<unknown, T>(items.map((item) => [this.lend(payloadOf(item)), item]))
    const chosen = guard(new Call('orderBlock', overlay), (state) => {
      const copies = [...byCopy.keys()] as Uint8Array[]
      const order = synchronous('orderBlock', this.app.orderBlock?.(state, copies, block, this.context))
      return Array.from(order ?? copies).flatMap((copy) => byCopy.get(copy) ?? [])
    })
    return chosen instanceof Refusal ? items : [...new Set([...chosen, ...items])]
  }

  checkBlock(overlay: Overlay, payloads: readonly Uint8Array[], block: Block): Refusal | undefined {
    if (this.app.checkBlock === undefined) return undefined
    return guard(new Call('checkBlock', overlay), (state) => {
      const copies = payloads.map(this.lend)
      return verdict('checkBlock', this.app.checkBlock?.(state, copies, block, this.context))
    })
  }

  endBlock(overlay: Overlay, block: Block): OutcomeText | Refusal {
    if (this.app.endBlock === undefined) return ''
    const call = new Call('endBlock', overlay)
    return guard(call, (state) => outcomeOf(call, this.app.endBlock?.(state, block, this.context)))
  }
}

/** Reading a result or a thrown value can run the app's getters, so both happen inside the guard. */
function guard<T>(call: Call, run: (state: State) => T): T | Refusal {
  const writeCount = call.overlay.writeCount
  let result: T | Refusal
  try {
    result = run(new CallState(call))
    call.isOpen = false
  } catch (thrown) {
    call.isOpen = false
    call.overlay.undoTo(writeCount)
    result = refusalOf(thrown)
  }
  call.overlay.rethrowStoreFailure()
  return result
}

function synchronous<T>(hook: string, returned: T): T {
  if (typeof (returned as PromiseLike<unknown> | undefined)?.then !== 'function') return returned

  // Left alone, its rejection would end the process.
  if (returned instanceof Promise) returned.catch(() => {})
  throw new TypeError(`${hook} returned a promise; hooks must be synchronous`)
}

/** Whoever writes `return context.verify(...)` means false as a refusal; taking it for consent could cost money. */
function verdict(hook: string, returned: unknown): Refusal | undefined {
  return synchronous(hook, returned) === false ? new Refusal(`${hook} returned false`) : undefined
}

function outcomeOf(call: Call, returned: unknown): OutcomeText {
  if (returned === undefined && call.events === undefined) return ''

  const outcome = outcomeText(synchronous(call.hook, returned), call.events)
  call.writeBytes += Buffer.byteLength(outcome)
  return outcome
}
