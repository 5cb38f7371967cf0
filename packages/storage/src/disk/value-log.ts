/**
 * Large values, in append-only segment files beside LevelDB's own. LevelDB holds a pointer to each, so its
 * compactions, which rewrite every record several times, move a few bytes in place of the value.
 *
 * A record is a CRC-32 of the rest, the key's length, the value's length, the key and the value.
 */
import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs'
import { type FileHandle, open, readdir, readFile, rm, truncate } from 'node:fs/promises'
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import { isMissing, isOutOfFiles, syncDirectory } from './files.js'

export interface Pointer {
  readonly segment: number
  readonly offset: number
  /** Of the whole record. */
  readonly length: number
}

export type LogEnd = Omit<Pointer, 'length'>

export interface LogRecord {
  readonly key: string
  readonly value: Uint8Array
}

interface SegmentReader {
  readonly fd: number
  size: number
}

const HEADER_BYTES = 12
/** A larger buffer is not kept for the next batch. */
const KEPT_BUFFER_BYTES_MAX = 8 * 1024 * 1024

/** The length of the record at `offset`, unchecked; Infinity if its header is cut short. */
export function recordLength(bytes: Buffer, offset: number): number {
  if (offset + HEADER_BYTES > bytes.length) return Number.POSITIVE_INFINITY
  return HEADER_BYTES + bytes.readUInt32LE(offset + 4) + bytes.readUInt32LE(offset + 8)
}

/** Undefined if it is damaged. */
export function recordAt(bytes: Buffer, offset: number): LogRecord | undefined {
  const end = offset + recordLength(bytes, offset)
  if (end > bytes.length || checksumOf(bytes, offset, end) !== bytes.readUInt32LE(offset)) return undefined

  const valueAt = end - bytes.readUInt32LE(offset + 8)
  const value = new Uint8Array(bytes.buffer, bytes.byteOffset + valueAt, end - valueAt)
  return { key: bytes.toString('latin1', offset + HEADER_BYTES, valueAt), value }
}

function checksumOf(bytes: Buffer, offset: number, end: number): number {
  return crc32(new Uint8Array(bytes.buffer, bytes.byteOffset + offset + 4, end - offset - 4))
}

export class ValueLog {
  private writer: FileHandle | undefined
  /** Oldest first. It is a plain map, which a read that is interrupted cannot leave half updated. */
  private readonly readers = new Map<number, SegmentReader>()
  private buffer = Buffer.alloc(0)
  private bufferedBytes = 0

  /** Whatever lies past `end` was written by a batch that a crash cut short. */
  constructor(
    private readonly location: string,
    readonly segmentBytes: number,
    private readonly readersMax: number,
    public end: LogEnd,
  ) {}

  get hasBuffered(): boolean {
    return this.bufferedBytes > 0
  }

  /** The pointer is good after `commit`. */
  append(key: string, value: Uint8Array): Pointer {
    const at = this.bufferedBytes
    const length = HEADER_BYTES + key.length + value.length
    if (at + length > this.buffer.length) {
      const grown = Buffer.allocUnsafeSlow(Math.max(2 * this.buffer.length, at + length))
      this.buffer.copy(grown, 0, 0, at)
      this.buffer = grown
    }

    const { buffer } = this
    buffer.writeUInt32LE(key.length, at + 4)
    buffer.writeUInt32LE(value.length, at + 8)
    for (let index = 0; index < key.length; index++) buffer[at + HEADER_BYTES + index] = key.charCodeAt(index)
    buffer.set(value, at + HEADER_BYTES + key.length)
    buffer.writeUInt32LE(checksumOf(buffer, at, at + length), at)
    this.bufferedBytes += length
    return { segment: this.end.segment, offset: this.end.offset + at, length }
  }

  /** Makes what was appended durable. */
  async commit(): Promise<void> {
    const { segment, offset } = this.end
    const bytes = this.bufferedBytes
    if (this.writer === undefined) {
      this.writer = await open(this.pathOf(segment), constants.O_WRONLY | constants.O_CREAT)
      await truncate(this.pathOf(segment), offset)
      await syncDirectory(this.location)
    }
    for (let done = 0; done < bytes; ) {
      done += (await this.writer.write(this.buffer, done, bytes - done, offset + done)).bytesWritten
    }
    await this.writer.datasync()

    this.bufferedBytes = 0
    if (this.buffer.length > KEPT_BUFFER_BYTES_MAX) this.buffer = Buffer.alloc(0)
    this.end = { segment, offset: offset + bytes }
    if (this.end.offset < this.segmentBytes) return

    this.end = { segment: segment + 1, offset: 0 }
    await this.closeWriter()
  }

  /** Undefined if the record is missing or damaged. */
  read({ segment, offset, length }: Pointer): LogRecord | undefined {
    const reader = this.readerOf(segment)
    if (reader === undefined) return undefined
    if (offset + length > reader.size) reader.size = fstatSync(reader.fd).size
    if (offset + length > reader.size) return undefined

    const bytes = Buffer.allocUnsafe(length)
    return readSync(reader.fd, bytes, 0, length, offset) === length ? recordAt(bytes, 0) : undefined
  }

  /** Those that are no longer written to, oldest first. */
  async fullSegments(): Promise<number[]> {
    const numbers = (await readdir(this.location)).map((name) => Number(/^(\d+)\.values$/.exec(name)?.[1]))
    return numbers.filter((number) => number < this.end.segment).sort((a, b) => a - b)
  }

  readSegment(segment: number): Promise<Buffer> {
    return readFile(this.pathOf(segment))
  }

  async remove(segment: number): Promise<void> {
    this.closeReader(segment)
    await rm(this.pathOf(segment))
  }

  pathOf(segment: number): string {
    return join(this.location, `${String(segment).padStart(6, '0')}.values`)
  }

  async close(): Promise<void> {
    this.closeReaders(0)
    await this.closeWriter()
  }

  private readerOf(segment: number): SegmentReader | undefined {
    const known = this.readers.get(segment)
    if (known !== undefined) return known

    this.closeReaders(this.readersMax - 1)
    try {
      const reader = { fd: openSync(this.pathOf(segment), 'r'), size: 0 }
      this.readers.set(segment, reader)
      return reader
    } catch (error) {
      if (isMissing(error)) return undefined
      if (!isOutOfFiles(error) || this.readers.size === 0) throw error
      this.closeReaders(0)
      return this.readerOf(segment)
    }
  }

  private closeReaders(keep: number): void {
    for (const segment of this.readers.keys()) if (this.readers.size > keep) this.closeReader(segment)
  }

  private closeReader(segment: number): void {
    const reader = this.readers.get(segment)
    this.readers.delete(segment)
    if (reader !== undefined) closeSync(reader.fd)
  }

  private async closeWriter(): Promise<void> {
    const { writer } = this
    this.writer = undefined
    await writer?.close()
  }
}
