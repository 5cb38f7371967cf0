import { toHex, writeHex } from './hex.js'

/** Bytes that are not the one encoding of any value. */
export class DecodeError extends Error {
  override readonly name = 'DecodeError'
}

/** The largest integer that a format can hold. It leaves room to add to it exactly. */
export const UINT_MAX = 2 ** 48 - 1

/** Appends values to a growing buffer. */
export class Writer {
  private buffer: Uint8Array
  private length = 0

  constructor(capacity = 512) {
    this.buffer = new Uint8Array(capacity)
  }

  /** An unsigned LEB128 integer in its shortest form. */
  uint(value: number): void {
    if (!Number.isInteger(value) || value < 0 || value > UINT_MAX) {
      throw new RangeError(`${value} is not an integer from 0 to ${UINT_MAX}`)
    }
    this.reserve(7)
    let rest = value
    while (rest >= 0x80) {
      this.buffer[this.length++] = (rest % 0x80) | 0x80
      rest = Math.floor(rest / 0x80)
    }
    this.buffer[this.length++] = rest
  }

  raw(bytes: Uint8Array): void {
    this.reserve(bytes.length)
    this.buffer.set(bytes, this.length)
    this.length += bytes.length
  }

  hex(hex: string): void {
    this.reserve(hex.length >> 1)
    this.length = writeHex(this.buffer, this.length, hex)
  }

  /** A copy of what was written; the writer starts again from empty. */
  take(): Uint8Array {
    const bytes = this.buffer.slice(0, this.length)
    this.length = 0
    return bytes
  }

  get capacity(): number {
    return this.buffer.length
  }

  private reserve(count: number): void {
    if (this.length + count <= this.buffer.length) return
    const grown = new Uint8Array(Math.max(this.buffer.length * 2, this.length + count))
    grown.set(this.buffer.subarray(0, this.length))
    this.buffer = grown
  }
}

/** Reads values in order. It never reads past the end, and never allocates by a length it was told. */
export class Reader {
  private offset = 0

  constructor(private readonly bytes: Uint8Array) {}

  get remaining(): number {
    return this.bytes.length - this.offset
  }

  uint(): number {
    let value = 0
    for (let scale = 1; scale <= UINT_MAX; scale *= 0x80) {
      const byte = this.bytes[this.offset++]
      if (byte === undefined) throw new DecodeError('the data ends inside an integer')
      value += (byte & 0x7f) * scale
      if (byte >= 0x80) continue
      if (byte === 0 && scale > 1) throw new DecodeError('an integer is not in its shortest form')
      if (value <= UINT_MAX) return value
    }
    throw new DecodeError('an integer is too large')
  }

  /** Moves past the next byte if it is this one. */
  skip(byte: number): boolean {
    const isNext = this.bytes[this.offset] === byte
    if (isNext) this.offset++
    return isNext
  }

  /** A view into the input, not a copy. */
  raw(count: number): Uint8Array {
    if (count > this.remaining) throw new DecodeError(`${count} bytes expected, ${this.remaining} left`)
    const view = new Uint8Array(this.bytes.buffer, this.bytes.byteOffset + this.offset, count)
    this.offset += count
    return view
  }

  hex(byteCount: number): string {
    return toHex(this.raw(byteCount))
  }
}
