import type { Bytes } from '../app.js'

const SLAB_BYTES = 8192
const SLAB_ITEM_BYTES_MAX = 1024

// A buffer of its own costs a small value more than hashing it does. Node's shared pool will not serve,
// because an app can reach that through any Buffer.
let slab = Buffer.alloc(0)
let slabUsed = 0

/** A copy that the app has no hold on. It may share its buffer with other copies, so no app may be shown it. */
export function privateCopy(bytes: Bytes, what: string): Uint8Array {
  const isText = typeof bytes === 'string'
  if (!isText && !(bytes instanceof Uint8Array))
    throw new TypeError(`${what} must be a string or a Uint8Array`)
  // Encoding would turn different broken strings into the same bytes.
  if (isText && !bytes.isWellFormed()) throw new TypeError(`${what} holds half of a surrogate pair`)

  const length = isText ? Buffer.byteLength(bytes) : bytes.length
  if (length > SLAB_ITEM_BYTES_MAX) return isText ? new TextEncoder().encode(bytes) : new Uint8Array(bytes)

  if (slabUsed + length > slab.length) {
    slab = Buffer.alloc(SLAB_BYTES)
    slabUsed = 0
  }
  const copy = new Uint8Array(slab.buffer, slabUsed, length)
  if (isText) slab.write(bytes, slabUsed)
  else copy.set(bytes)
  slabUsed += length
  return copy
}
