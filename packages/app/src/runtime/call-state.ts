import type { Bytes, ScanOptions, State } from '../app.js'
import { APP_LIMITS } from '../limits.js'
import { eventText } from './outcome.js'
import type { Overlay } from './overlay.js'
import { privateCopy } from './private-copy.js'
import { fromStateKey, toStateKey } from './state-key.js'
import type { StateKey } from './state-view.js'

export type StateHook = 'init' | 'migrate' | 'execute' | 'query' | 'orderBlock' | 'checkBlock' | 'endBlock'

/** The node's record of one call of a hook. */
export class HookCall {
  isOpen = true
  writeCount = 0
  writeBytes = 0
  events: string[] | undefined

  constructor(
    readonly hook: StateHook,
    readonly overlay: Overlay,
  ) {}
}

/** The `state` that one call of a hook receives. Bytes are copied on their way in and out. */
export class CallState implements State {
  // Private at run time too, since this object is handed to code that the compiler has not seen.
  readonly #call: HookCall

  constructor(call: HookCall) {
    this.#call = call
  }

  get(key: Bytes): Uint8Array | undefined {
    const stateKey = toStateKey(key)
    const { overlay } = this.#open()
    const value = isStorable(stateKey) ? overlay.get(stateKey) : undefined
    return value === undefined ? undefined : new Uint8Array(value)
  }

  *scan(prefix: Bytes, { after }: ScanOptions = {}): Generator<[Uint8Array, Uint8Array], void> {
    const { overlay } = this.#open()
    const entries = overlay.scan(toStateKey(prefix), after === undefined ? undefined : toStateKey(after))
    for (const [key, value] of entries) {
      yield [fromStateKey(key), new Uint8Array(value)]
      this.#open()
    }
  }

  set(key: Bytes, value: Bytes): void {
    const bytes = privateCopy(value, 'a value')
    if (bytes.length > APP_LIMITS.valueBytesMax) {
      throw new RangeError(
        `a value of ${bytes.length} bytes is over the limit of ${APP_LIMITS.valueBytesMax}`,
      )
    }
    this.#write(toStateKey(key), bytes)
  }

  delete(key: Bytes): void {
    this.#write(toStateKey(key), null)
  }

  emit(type: string, attributes: Parameters<State['emit']>[1] = {}): void {
    const call = this.#writable()
    if (isSetUp(call.hook)) throw new Error(`${call.hook} cannot emit events`)

    const event = eventText(type, attributes)
    call.events ??= []
    if (call.events.length >= APP_LIMITS.callEventsMax) {
      throw new RangeError(`${call.hook} may emit at most ${APP_LIMITS.callEventsMax} events`)
    }
    call.events.push(event)
  }

  #write(key: StateKey, value: Uint8Array | null): void {
    const call = this.#writable()
    if (!isStorable(key)) {
      throw new RangeError(`a key has 1 to ${APP_LIMITS.keyBytesMax} bytes, not ${key.length}`)
    }

    const { callWritesMax, callWriteBytesMax } = APP_LIMITS
    const writeBytes = call.writeBytes + key.length + (value?.length ?? 0)
    if (!isSetUp(call.hook) && (call.writeCount >= callWritesMax || writeBytes > callWriteBytesMax)) {
      throw new RangeError(
        `${call.hook} may make at most ${callWritesMax} writes of ${callWriteBytesMax} bytes`,
      )
    }
    call.overlay.write(key, value)
    call.writeCount++
    call.writeBytes = writeBytes
  }

  #open(): HookCall {
    if (!this.#call.isOpen) throw new Error(`the state was used after ${this.#call.hook} returned`)
    return this.#call
  }

  #writable(): HookCall {
    const call = this.#open()
    if (call.hook === 'execute' || call.hook === 'endBlock' || isSetUp(call.hook)) return call
    throw new Error(`the state is read-only in ${call.hook}`)
  }
}

function isStorable(key: StateKey): boolean {
  return key.length >= 1 && key.length <= APP_LIMITS.keyBytesMax
}

/** What these write is chosen by the operators, and not by a sender. */
function isSetUp(hook: StateHook): boolean {
  return hook === 'init' || hook === 'migrate'
}
