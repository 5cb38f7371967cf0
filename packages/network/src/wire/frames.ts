/** A stream carries frames: a length as four big-endian bytes, then that many bytes. */
import { DecodeError, required } from '@flexbft/core'

export const PREFIX_BYTES = 4

/** The most that a peer's word alone makes us allocate. */
const FIRST_ALLOCATION_BYTES = 256 * 1024

export function prefixOf(length: number): Uint8Array {
  return Uint8Array.of(length >>> 24, length >>> 16, length >>> 8, length)
}

/** Returns the length. Throws `DecodeError` if it is over the limit. */
export function checkLength(length: number, frameBytesMax: number): number {
  if (length <= frameBytesMax) return length
  throw new DecodeError(`a frame of ${length} bytes is over the limit of ${frameBytesMax}`)
}

/**
 * Cuts a stream into frames. Each owns exactly its memory, since the mempool keeps views into them.
 *
 * The control and bulk lanes carry every vote and block, so they use this rather than `readFrames`, which copies
 * each byte twice and awaits each frame. In bench/frames.ts that takes about ten times the CPU for a vote, and
 * nearly twice for a block.
 */
export class FrameReader {
  private prefixBytesRead = 0
  private length = 0
  private frame: Uint8Array | undefined
  private filled = 0

  constructor(
    private readonly frameBytesMax: number,
    private readonly onFrame: (frame: Uint8Array) => void,
  ) {}

  /** Throws `DecodeError` at a frame over the limit, after which the stream cannot be read. */
  push(chunk: Uint8Array): void {
    let offset = 0
    while (offset < chunk.length) {
      if (this.prefixBytesRead < PREFIX_BYTES) {
        this.length = this.length * 256 + required(chunk[offset++], 'a byte of the prefix')
        if (++this.prefixBytesRead < PREFIX_BYTES) continue
      }
      checkLength(this.length, this.frameBytesMax)

      const count = Math.min(this.length - this.filled, chunk.length - offset)
      const frame = this.roomFor(this.filled + count)
      frame.set(chunk.subarray(offset, offset + count), this.filled)
      offset += count
      this.filled += count
      if (this.filled === this.length) this.finish(frame)
    }
  }

  private roomFor(byteCount: number): Uint8Array {
    if (this.frame !== undefined && this.frame.length >= byteCount) return this.frame

    const grown = Buffer.allocUnsafeSlow(
      Math.min(this.length, Math.max(FIRST_ALLOCATION_BYTES, 8 * byteCount)),
    )
    if (this.frame !== undefined) grown.set(this.frame.subarray(0, this.filled))
    this.frame = grown
    return grown
  }

  private finish(frame: Uint8Array): void {
    this.prefixBytesRead = 0
    this.length = 0
    this.frame = undefined
    this.filled = 0
    this.onFrame(frame)
  }
}
