/**
 * The payload of the `token` app. Integers are big-endian.
 *
 *     version (1) | from (32) | to (32) | amount (16) | sequence (8) | memo (0 to 128) | signature (64)
 *
 * The signature is over "flexbft-token", a zero byte, the genesis hash's 32 bytes, and all that precedes it.
 */
import { fromHex, toHex } from '@flexbft/core'
import type { Context } from '../app.js'
import { type KeyPair, SIGNATURE_BYTES } from '../ed25519.js'
import { decodeText, toInteger } from '../values.js'

export const AMOUNT_MAX = 2n ** 128n - 1n
export const MEMO_BYTES_MAX = 128

const VERSION = 1
const AT = { from: 1, to: 33, amount: 65, sequence: 81, memo: 89 } as const
const DOMAIN = Buffer.from('flexbft-token\0')

export interface Transfer {
  /** An account is its ed25519 public key, in hex. */
  readonly from: string
  readonly to: string
  readonly amount: bigint
  /** How many transfers `from` has made before this one. */
  readonly sequence: number
  readonly memo: string
}

export interface TransferOrder {
  /** The chain on which the transfer is good. */
  readonly genesisHash: string
  readonly to: string
  readonly amount: bigint | number | string
  readonly sequence: number
  /** For the recipient: an order number, say. */
  readonly memo?: string
}

/** An account in its one spelling. */
export function parseAccount(text: string): string {
  if (/^[0-9a-f]{64}$/i.test(text)) return text.toLowerCase()
  throw new TypeError('an account is 64 hex digits')
}

/** Makes the payload of a transfer from the account of `key`. */
export function signTransfer(key: KeyPair, order: TransferOrder): Uint8Array {
  const amount = toInteger(order.amount)
  const memo = Buffer.from(order.memo ?? '')
  checkRanges(amount, order.sequence, memo.length)
  if (!/^[0-9a-f]{64}$/i.test(order.genesisHash)) throw new TypeError('a genesis hash is 64 hex digits')

  const payload = new Uint8Array(AT.memo + memo.length + SIGNATURE_BYTES)
  const view = new DataView(payload.buffer)
  payload[0] = VERSION
  payload.set(key.publicKey, AT.from)
  payload.set(fromHex(parseAccount(order.to)), AT.to)
  view.setBigUint64(AT.amount, amount >> 64n)
  view.setBigUint64(AT.amount + 8, BigInt.asUintN(64, amount))
  view.setBigUint64(AT.sequence, BigInt(order.sequence))
  payload.set(memo, AT.memo)
  payload.set(key.sign(signedBytes(order.genesisHash, payload)), AT.memo + memo.length)
  return payload
}

/** Throws on a malformed payload. It does not look at the signature. */
export function decodeTransfer(payload: Uint8Array): Transfer {
  const memoBytes = payload.length - AT.memo - SIGNATURE_BYTES
  if (memoBytes < 0 || payload[0] !== VERSION) {
    throw new TypeError(`expected a signed transfer of version ${VERSION}, as "flexbft token transfer" makes`)
  }

  const bytes = Buffer.from(payload.buffer, payload.byteOffset, payload.length)
  const amount = (bytes.readBigUInt64BE(AT.amount) << 64n) | bytes.readBigUInt64BE(AT.amount + 8)
  const sequence = Number(bytes.readBigUInt64BE(AT.sequence))
  checkRanges(amount, sequence, memoBytes)
  return {
    from: bytes.toString('hex', AT.from, AT.to),
    to: bytes.toString('hex', AT.to, AT.amount),
    amount,
    sequence,
    memo: memoBytes === 0 ? '' : decodeText(bytes.subarray(AT.memo, AT.memo + memoBytes)),
  }
}

export function isSignedBySender(payload: Uint8Array, { genesisHash, verify }: Context): boolean {
  const signature = payload.subarray(payload.length - SIGNATURE_BYTES)
  return verify(signature, signedBytes(genesisHash, payload), payload.subarray(AT.from, AT.to))
}

export function accountOf({ publicKey }: Pick<KeyPair, 'publicKey'>): string {
  return toHex(publicKey)
}

function signedBytes(genesisHash: string, payload: Uint8Array): Uint8Array {
  return Buffer.concat([DOMAIN, Buffer.from(genesisHash, 'hex'), payload.subarray(0, -SIGNATURE_BYTES)])
}

function checkRanges(amount: bigint, sequence: number, memoBytes: number): void {
  if (amount < 1n || amount > AMOUNT_MAX) throw new RangeError('an amount is from 1 to 2^128 - 1')
  if (!Number.isSafeInteger(sequence) || sequence < 0) {
    throw new RangeError('a sequence number is a whole number from 0 to 2^53 - 1')
  }
  if (memoBytes > MEMO_BYTES_MAX) throw new RangeError(`a memo has at most ${MEMO_BYTES_MAX} bytes`)
}
