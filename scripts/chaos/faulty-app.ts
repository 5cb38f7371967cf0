/** The app that every node of a chaos run loads: `token`, with bugs that a caller's input or a file sets off. */
import { existsSync } from 'node:fs'
import { type App, token } from 'flexbft/app'

/** An input is `fault:KIND:HOOK:SERIAL`. No transfer begins like that. */
const INPUT = /^fault:([a-z-]+):([a-z]+):\d+$/
const INPUT_BYTES_MAX = 64

function faultOf(input: Uint8Array | string): RegExpExecArray | null {
  if (input.length > INPUT_BYTES_MAX) return null
  return INPUT.exec(typeof input === 'string' ? input : Buffer.from(input).toString('latin1'))
}

function fail(): never {
  throw new TypeError('a bug that the chaos run planted')
}

function misbehave([, kind, faultyHook]: RegExpExecArray, hook: string): { fault: number } {
  if (hook !== faultyHook) return { fault: 0 }
  if (kind === 'stray-promise') void Promise.resolve().then(fail)
  if (kind === 'stray-timer') setTimeout(fail, 10)
  if (kind === 'throwing-input') fail()
  while (kind === 'looping-input');
  return { fault: kind === 'random-result' ? Math.random() : 0 }
}

const app: App = {
  ...token,

  check(payload, context): void {
    const fault = faultOf(payload)
    if (fault === null) token.check?.(payload, context)
    else misbehave(fault, 'check')
  },

  orderBlock(state, payloads, ...rest) {
    const transfers = payloads.filter((payload) => faultOf(payload) === null)
    const others = payloads.filter((payload) => faultOf(payload) !== null)
    return [...others, ...(token.orderBlock?.(state, transfers, ...rest) ?? transfers)]
  },

  execute(state, payload, ...rest): unknown {
    const fault = faultOf(payload)
    return fault === null ? token.execute(state, payload, ...rest) : misbehave(fault, 'execute')
  },

  endBlock(): void {
    if (existsSync(process.env.CHAOS_END_BLOCK_FILE ?? '')) fail()
  },

  query(state, path, ...rest): unknown {
    const fault = faultOf(path)
    return fault === null ? token.query?.(state, path, ...rest) : misbehave(fault, 'query')
  },
}

export default app
