/**
 * An append-only log of records, each known by its position. A record is its length in four bytes, its body, and a
 * CRC-32 of those that starts from the position, so that a sound record in the wrong place fails too.
 */
import { crc32 } from 'node:zlib'
import { type Codec, codec as c, required } from '@flexbft/core'
import { corruption } from '../../disk/corruption.js'
import { Memory } from './memory.js'
import { RecordCache } from './record-cache.js'
import { holderOf, type Segments } from './segments.js'

/** The position of a log's first record, so that 0 can stand for none. */
export const LOG_START = 1

/** A log may outgrow what a plain integer of the encoding holds, which at full speed would take under a year. */
export const positionCodec: Codec<number> = {
  write(writer, position) {
    c.uint.write(writer, Math.floor(position / 2 ** 32))
    c.uint.write(writer, position % 2 ** 32)
  },
  read: (reader) => c.uint.read(reader) * 2 ** 32 + c.uint.read(reader),
}

export const BODY_AT = 4
const CHECKSUM_BYTES = 4
export const FRAME_BYTES = BODY_AT + CHECKSUM_BYTES

const CACHED_BYTES_MAX = 1024
const PIECE_BYTES_MIN = 2048
const PIECE_BYTES_MAX = 256 * 1024
const SPARE_PIECES_MAX = 16
const VERIFY_BYTES = 1024 * 1024

/** Records that are not on disk yet. */
interface Piece {
  readonly start: number
  readonly memory: Memory
  length: number
}

export class RecordLog {
  end: number
  private readonly cache: RecordCache
  private pieces: Piece[] = []
  /** The last of the pieces, unless that is being written. */
  private open: Piece | undefined
  private readonly spare: Memory[] = []

  constructor(
    private readonly segments: Segments,
    cacheBytes: () => number,
  ) {
    this.end = segments.end
    this.cache = new RecordCache(cacheBytes)
  }

  get unwrittenBytes(): number {
    return this.end - this.segments.end
  }

  /** Frames the body that `record` holds from `BODY_AT`, and returns its position. `length` includes the frame. */
  append(record: Memory, length: number, isWorthCaching: boolean): number {
    const position = this.end
    record.view.setUint32(0, length, true)
    const checksum = crc32(record.first(length - CHECKSUM_BYTES), position >>> 0)
    record.view.setUint32(length - CHECKSUM_BYTES, checksum, true)

    const piece = this.pieceFor(length)
    piece.memory.bytes.set(record.first(length), piece.length)
    piece.length += length
    this.end += length
    if (isWorthCaching && length <= CACHED_BYTES_MAX) this.cache.set(position, record.first(length))
    return position
  }

  /** Copies a record of at most `lengthMax` bytes to the start of `into`, and returns its length. */
  read(position: number, into: Memory, lengthMax: number, isWorthCaching: boolean): number {
    const cached = this.cache.get(position, into)
    if (cached > 0) return cached
    if (position >= this.segments.end) return this.readUnwritten(position, into)

    const found = this.segments.read(position, into.bytes, lengthMax)
    const length = found < FRAME_BYTES ? 0 : into.view.getUint32(0, true)
    if (length < FRAME_BYTES || length > found) throw this.damaged(position, 'is missing or cut short')
    const checksum = crc32(into.first(length - CHECKSUM_BYTES), position >>> 0)
    if (checksum !== into.view.getUint32(length - CHECKSUM_BYTES, true))
      throw this.damaged(position, 'fails its checksum')

    if (isWorthCaching && length <= CACHED_BYTES_MAX) this.cache.set(position, into.first(length))
    return length
  }

  /** Makes all that has been appended durable. No other write may be under way. */
  async write(): Promise<void> {
    const pieces = this.pieces.slice()
    if (pieces.length === 0) return
    this.open = undefined
    await this.segments.append(pieces.map(({ memory, length }) => memory.part(0, length)))

    this.pieces = this.pieces.slice(pieces.length)
    for (const { memory } of pieces) {
      if (memory.length === PIECE_BYTES_MAX && this.spare.length < SPARE_PIECES_MAX) this.spare.push(memory)
    }
  }

  /** Says that nothing below `position` will be read again, even after a crash. */
  release(position: number): Promise<void> {
    return this.segments.removeBelow(position)
  }

  /** Checks every record on disk from the file that holds `oldest`, and returns their count. */
  verify(oldest: number): number {
    const { segments } = this
    if (oldest >= segments.end) return 0
    let memory = new Memory(Math.min(VERIFY_BYTES, segments.end))
    let count = 0
    for (let position = holderOf(segments.all, oldest)?.start ?? oldest; position < segments.end; ) {
      const start = position
      const end = segments.all.find((segment) => segment.start > start)?.start ?? segments.end
      const found = segments.read(start, memory.bytes, Math.min(memory.length, end - start))

      let length = 0
      for (let at = 0; at + FRAME_BYTES <= found; at += length, position += length, count++) {
        length = memory.view.getUint32(at, true)
        if (length < FRAME_BYTES || at + length > found) break
        const checksum = crc32(memory.part(at, length - CHECKSUM_BYTES), position >>> 0)
        if (checksum !== memory.view.getUint32(at + length - CHECKSUM_BYTES, true))
          throw this.damaged(position, 'fails its checksum')
      }
      if (position > start) continue
      if (length <= memory.length || start + length > end)
        throw this.damaged(start, 'is missing or cut short')
      memory = new Memory(length)
    }
    return count
  }

  damaged(position: number, fault: string): Error {
    return corruption('state', `the record at ${position} in ${this.segments.pathAt(position)} ${fault}`)
  }

  private readUnwritten(position: number, into: Memory): number {
    if (position >= this.end) throw this.damaged(position, 'lies past the end of the log')
    const { memory, start } = required(holderOf(this.pieces, position), 'the piece that holds a record')
    const length = memory.view.getUint32(position - start, true)
    into.bytes.set(memory.part(position - start, length))
    return length
  }

  private pieceFor(length: number): Piece {
    if (this.open !== undefined && this.open.length + length <= this.open.memory.length) return this.open

    const bytes = Math.max(length, PIECE_BYTES_MIN, Math.min(PIECE_BYTES_MAX, this.unwrittenBytes))
    const memory = (length <= PIECE_BYTES_MAX ? this.spare.pop() : undefined) ?? new Memory(bytes)
    this.open = { start: this.end, memory, length: 0 }
    this.pieces.push(this.open)
    return this.open
  }
}
