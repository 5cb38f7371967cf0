import * as c from '../encoding/codec.js'
import { type Hash, HashTag, taggedHash } from '../encoding/hash.js'
import { fromHex } from '../encoding/hex.js'
import { type GenesisParams, TX_OVERHEAD_BYTES } from './genesis.js'
import { CLOSING_BYTES_MAX, type Closing, closingCodec } from './handover.js'
import type { Header } from './header.js'
import { FORMAT_LIMITS } from './units.js'

export const NONCE_BYTES = 16

/** A payload as a node wraps it. */
export interface Tx {
  /** Random, or derived from an idempotency key. */
  readonly nonce: Uint8Array
  /** The latest block time at which it may be included. */
  readonly expiresAtMs: number
  readonly payload: Uint8Array
}

export interface Body {
  readonly txs: readonly Tx[]
  /**
   * Four bytes for each transaction: a checksum of what it wrote and returned at the leader. The roots in
   * the header decide validity; these tell a node that disagrees at which transaction it began to.
   */
  readonly effectChecksums: Uint8Array
  /** In a closing block alone. */
  readonly closing?: Closing
}

const payloadCodec = c.bytes(FORMAT_LIMITS.txBytes)

export const txCodec: c.Codec<Tx> = {
  write(writer, tx) {
    if (tx.nonce.length !== NONCE_BYTES) throw new RangeError(`a nonce has ${NONCE_BYTES} bytes`)
    writer.raw(tx.nonce)
    writer.uint(tx.expiresAtMs)
    payloadCodec.write(writer, tx.payload)
  },
  read: (reader) => ({
    nonce: reader.raw(NONCE_BYTES),
    expiresAtMs: reader.uint(),
    payload: payloadCodec.read(reader),
  }),
}

const contentsCodec = c.struct<Omit<Body, 'closing'>>({
  txs: c.list(txCodec, FORMAT_LIMITS.blockTxs),
  effectChecksums: c.bytes(FORMAT_LIMITS.blockTxs * 4),
})

/** A body's version is that of the header which names its hash. It runs to the end of its bytes. */
export const bodyCodec: c.Codec<Body> = {
  write(writer, body) {
    contentsCodec.write(writer, body)
    if (body.closing !== undefined) closingCodec.write(writer, body.closing)
  },
  read(reader) {
    const body = contentsCodec.read(reader)
    return reader.remaining === 0 ? body : { ...body, closing: closingCodec.read(reader) }
  },
}

/** The most bytes that the body of this header may have. */
export function bodyBytesMax({ blockBytesMax }: GenesisParams, header: Header): number {
  return blockBytesMax + (header.closing ? CLOSING_BYTES_MAX : 0)
}

/** An encoded body, as messages carry it. */
export const encodedBodyCodec: c.Codec<Uint8Array> = c.bytes(FORMAT_LIMITS.blockBytes + CLOSING_BYTES_MAX)

/** The expiry is left out, so that a retry through another node has the same id. */
export function txId(tx: Pick<Tx, 'nonce' | 'payload'>): Hash {
  return taggedHash(HashTag.txId, tx.nonce, tx.payload)
}

/** An upper bound on what a transaction adds to an encoded body. */
export function txSize(tx: Pick<Tx, 'payload'>): number {
  return tx.payload.length + TX_OVERHEAD_BYTES
}

/** The nonce that an `Idempotency-Key` stands for. */
export function nonceOfKey(idempotencyKey: string): Uint8Array {
  const digest = taggedHash(HashTag.idempotencyKey, new TextEncoder().encode(idempotencyKey))
  return fromHex(digest.slice(0, NONCE_BYTES * 2))
}
