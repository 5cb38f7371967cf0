/** Reads the frames of `frames.ts` through a pipeline, for the service lane's requests and responses. */
import { decode } from 'it-length-prefixed'
import { pipe } from 'it-pipe'
import { checkLength, PREFIX_BYTES } from './frames.js'

/** A stream hands over either bytes or a list of them. */
type Chunk = Uint8Array | (Iterable<Uint8Array> & { readonly byteLength: number })

/** Smaller pieces of an unfinished frame are joined, since each costs the decoder more than its bytes. */
const PIECE_BYTES_MIN = 4096

/**
 * Yields each frame in memory of its own. Throws `DecodeError` at a frame over the limit, and another error if the
 * stream fails or ends inside a frame.
 */
export function readFrames(stream: AsyncIterable<Chunk>, frameBytesMax: number): AsyncIterable<Uint8Array> {
  /** The place in the stream at which the frame being read ends. */
  let frameEnd = 0

  /**
   * The decoder keeps what it is given until the frame is whole. A chunk is a view into a decrypted packet, so a
   * peer that sent one byte in each could otherwise make us hold 64 KiB for every byte of the frame.
   */
  async function* copyPieces(chunks: AsyncIterable<Chunk>): AsyncGenerator<Uint8Array> {
    let receivedBytes = 0
    let piece = Buffer.alloc(0)
    for await (const chunk of chunks) {
      receivedBytes += chunk.byteLength
      piece = Buffer.concat([piece, ...partsOf(chunk)])
      if (piece.length < PIECE_BYTES_MIN && receivedBytes < frameEnd) continue
      yield piece
      piece = Buffer.alloc(0)
    }
  }

  // The list throws a RangeError while the prefix is incomplete, which the decoder takes as a reason to wait.
  const readLength = (bytes: { getUint32(offset: number): number }): number =>
    checkLength(bytes.getUint32(0), frameBytesMax)

  return pipe(
    stream,
    copyPieces,
    (pieces) =>
      decode(pieces, {
        lengthDecoder: Object.assign(readLength, { bytes: PREFIX_BYTES }),
        maxDataLength: frameBytesMax,
        onLength: (length) => {
          frameEnd += PREFIX_BYTES + length
        },
      }),
    joinPieces,
  )
}

async function* joinPieces(frames: AsyncIterable<Chunk>): AsyncGenerator<Uint8Array> {
  for await (const pieces of frames) {
    const frame = Buffer.allocUnsafeSlow(pieces.byteLength)
    let filled = 0
    for (const piece of partsOf(pieces)) {
      frame.set(piece, filled)
      filled += piece.length
    }
    yield frame
  }
}

function partsOf(chunk: Chunk): Iterable<Uint8Array> {
  return chunk instanceof Uint8Array ? [chunk] : chunk
}
