/** Says what part of a stored block an app no longer executes as it was recorded. */
import type { Validation } from '@flexbft/app'
import { bodyCodec, decode, type Hash, type Height, type HeldBlock, required, txId } from '@flexbft/core'

const PAYLOAD_BYTES_SHOWN = 200

export interface Difference {
  /**
   * - `genesis`: `init` fails, or writes another state.
   * - `transaction`: one is refused, or has other writes, another result or other events.
   * - `block`: no transaction differs, but the block is refused, as by `checkBlock` or an `endBlock` that throws.
   * - `state`: no transaction differs, but the state after the block does.
   * - `end-block`: only the result or the events of `endBlock` differ.
   * - `time`: the block did not finish, so whether it differs is not known.
   */
  readonly kind: 'genesis' | 'transaction' | 'block' | 'state' | 'end-block' | 'time'
  readonly height: Height
  readonly hash: Hash
  /** `payload` is the start of it, read as UTF-8. */
  readonly tx: { readonly index: number; readonly id: Hash; readonly payload: string } | null
  /** One sentence, without a full stop. */
  readonly message: string
}

export interface FailedBlock {
  readonly block: HeldBlock
  readonly body: Uint8Array
  readonly validation: Extract<Validation, { valid: false }>
  /** The root that the app came to, if it accepted the whole block. */
  readonly stateRoot: Hash | undefined
  /** Whether the state before the block is known to be the one that the chain had. */
  readonly isParentChecked: boolean
}

export function differenceOf(failed: FailedBlock): Difference {
  const { block, body, validation, stateRoot } = failed
  const { height, hash, header } = block
  const { disputed, overran } = validation
  const reason = validation.reason.replace(/^at height \d+, /, '')
  const whole = (kind: Difference['kind'], message: string): Difference => ({
    kind,
    height,
    hash,
    tx: null,
    message,
  })

  if (overran) {
    const cause = reason.replace(/ at height .*/, '')
    return whole(
      'time',
      `block ${height} did not finish: ${cause}; if the app is only slow, raise app.budget`,
    )
  }
  const differs = `block ${height} differs`
  const doubt = failed.isParentChecked
    ? ''
    : '; the cause may be init, as the genesis state could not be compared'
  if (disputed !== undefined) {
    const { id, checksum } = disputed
    const { txs } = decode(bodyCodec, body)
    const index = txs.findIndex((tx) => txId(tx) === id)
    const { payload } = required(txs[index], 'the disputed transaction')
    const how =
      checksum === undefined
        ? reason
        : `transaction ${index} (${id}) has other writes, another result or other events`
    const tx = { index, id, payload: new TextDecoder().decode(payload.subarray(0, PAYLOAD_BYTES_SHOWN)) }
    return { kind: 'transaction', height, hash, tx, message: `${differs}: ${how}${doubt}` }
  }
  if (stateRoot === undefined) return whole('block', `${differs}: ${reason}${doubt}`)
  if (stateRoot === header.stateRoot)
    return whole('end-block', `${differs}: endBlock gives another result or other events${doubt}`)
  return whole(
    'state',
    `${differs}: no transaction does, but after endBlock the state root is ${stateRoot} and not ${header.stateRoot}${doubt}`,
  )
}
