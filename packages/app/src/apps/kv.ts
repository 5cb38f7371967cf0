import { isUtf8 } from 'node:buffer'
import type { App } from '../app.js'
import { APP_LIMITS } from '../limits.js'
import { zeroCopy } from '../runtime/zero-copy.js'
import { getText } from '../values.js'

const EQUALS_SIGN = 0x3d

/** Takes UTF-8 `key=value`. A query's path is the key. The genesis state may be an object of strings. */
export const kv: App = zeroCopy({
  name: 'kv',

  init(state, entries): void {
    if (entries === null) return
    if (typeof entries !== 'object' || Array.isArray(entries)) {
      throw new TypeError('app.state: expected null or an object of strings')
    }
    for (const [key, value] of Object.entries(entries)) {
      if (typeof value !== 'string') throw new TypeError(`app.state.${key}: expected a string`)
      state.set(key, value)
    }
  },

  check(payload): void {
    const keyBytes = payload.indexOf(EQUALS_SIGN)
    if (keyBytes < 0 || !isUtf8(payload)) throw new TypeError('expected key=value in UTF-8')
    if (keyBytes === 0 || keyBytes > APP_LIMITS.keyBytesMax) {
      throw new RangeError(`expected key=value with a key of 1 to ${APP_LIMITS.keyBytesMax} bytes`)
    }
  },

  execute(state, payload): void {
    const keyBytes = payload.indexOf(EQUALS_SIGN)
    state.set(payload.subarray(0, keyBytes), payload.subarray(keyBytes + 1))
  },

  query: (state, key) => getText(state, key) ?? null,
})
