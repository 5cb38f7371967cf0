import type { Tx } from '@flexbft/core'

/** A decoded transaction is a view into its whole message, which one that stays long must not keep alive. */
export function detached({ nonce, expiresAtMs, payload }: Tx): Tx {
  return { nonce: new Uint8Array(nonce), expiresAtMs, payload: new Uint8Array(payload) }
}
