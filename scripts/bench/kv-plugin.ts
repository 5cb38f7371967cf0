/** `kv` as a user would write it. Unlike the built-in one, it runs under the time budget. */
import type { App } from 'flexbft/app'

const EQUALS_SIGN = 0x3d

export default {
  name: 'kv',
  check(payload): void {
    if (payload.indexOf(EQUALS_SIGN) < 1) throw new Error('expected key=value')
  },
  execute(state, payload): void {
    const keyBytes = payload.indexOf(EQUALS_SIGN)
    state.set(payload.subarray(0, keyBytes), payload.subarray(keyBytes + 1))
  },
} satisfies App
