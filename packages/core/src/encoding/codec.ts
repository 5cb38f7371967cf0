/**
 * Canonical binary formats. A value has exactly one encoding and a decoder accepts no other, so the same
 * bytes serve for hashing, signing, the wire and the disk. Every list and byte string states its limit.
 */
import { DecodeError, Reader, Writer } from './bytes.js'

export interface Codec<T> {
  write(writer: Writer, value: T): void
  read(reader: Reader): T
}

const SPARE_CAPACITY_MAX = 8 * 1024 * 1024
let spareWriter: Writer | undefined

export function encode<T>(codec: Codec<T>, value: T): Uint8Array {
  const writer = spareWriter ?? new Writer()
  spareWriter = undefined
  codec.write(writer, value)
  if (writer.capacity <= SPARE_CAPACITY_MAX) spareWriter = writer
  return writer.take()
}

/** Throws `DecodeError`. Byte strings in the result are views into `bytes`. */
export function decode<T>(codec: Codec<T>, bytes: Uint8Array): T {
  const reader = new Reader(bytes)
  const value = codec.read(reader)
  if (reader.remaining > 0) throw new DecodeError(`${reader.remaining} bytes follow the value`)
  return value
}

export const uint: Codec<number> = {
  write: (writer, value) => writer.uint(value),
  read: (reader) => reader.uint(),
}

export const bool: Codec<boolean> = {
  write: (writer, value) => writer.uint(value ? 1 : 0),
  read: (reader) => readAtMost(reader, 1, 'a flag') === 1,
}

/** A format's version number, from those known in ascending order. Any other is refused by name. */
export function version<V extends number>(format: string, ...known: readonly V[]): Codec<V> {
  return {
    write: (writer, value) => writer.uint(value),
    read(reader) {
      const found = reader.uint()
      const match = known.find((each) => each === found)
      if (match === undefined)
        throw new DecodeError(`${format} has version ${found}; this build reads ${known.join(' and ')}`)
      return match
    },
  }
}

export function hex(byteCount: number): Codec<string> {
  return {
    write(writer, value) {
      if (value.length !== byteCount * 2) throw new RangeError(`expected ${byteCount * 2} hex digits`)
      writer.hex(value)
    },
    read: (reader) => reader.hex(byteCount),
  }
}

export const hash: Codec<string> = hex(32)
export const signature: Codec<string> = hex(64)

export function bytes(lengthMax: number): Codec<Uint8Array> {
  return {
    write(writer, value) {
      writeAtMost(writer, value.length, lengthMax)
      writer.raw(value)
    },
    read: (reader) => reader.raw(readAtMost(reader, lengthMax, 'a length')),
  }
}

const utf8Encoder = new TextEncoder()
const utf8Decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

export function text(bytesMax: number): Codec<string> {
  const inner = bytes(bytesMax)
  return {
    write: (writer, value) => inner.write(writer, utf8Encoder.encode(value)),
    read(reader) {
      const encoded = inner.read(reader)
      try {
        return utf8Decoder.decode(encoded)
      } catch {
        throw new DecodeError('text is not UTF-8')
      }
    },
  }
}

export function list<T>(item: Codec<T>, countMax: number): Codec<readonly T[]> {
  return {
    write(writer, values) {
      writeAtMost(writer, values.length, countMax)
      for (const value of values) item.write(writer, value)
    },
    read(reader) {
      const count = readAtMost(reader, countMax, 'a count')
      const values: T[] = []
      while (values.length < count) values.push(item.read(reader))
      return values
    },
  }
}

export function nullable<T>(inner: Codec<T>): Codec<T | null> {
  return {
    write(writer, value) {
      bool.write(writer, value !== null)
      if (value !== null) inner.write(writer, value)
    },
    read: (reader) => (bool.read(reader) ? inner.read(reader) : null),
  }
}

/** One of a fixed list of names, encoded as its position. Only ever append to the list. */
export function oneOf<const T extends string>(names: readonly T[]): Codec<T> {
  return {
    write: (writer, value) => writer.uint(names.indexOf(value)),
    read: (reader) => names[readAtMost(reader, names.length - 1, 'a kind')] as T,
  }
}

export type Fields<T> = { readonly [K in keyof T]-?: Codec<T[K]> }

/** The fields, in the order written here. */
export function struct<T>(fields: Fields<T>): Codec<T> {
  const entries = Object.entries(fields) as [keyof T, Codec<T[keyof T]>][]
  return {
    write(writer, value) {
      for (const [key, field] of entries) field.write(writer, value[key])
    },
    read(reader) {
      const value = {} as T
      for (const [key, field] of entries) value[key] = field.read(reader)
      return value
    },
  }
}

export type Variants<T extends { type: string }> = {
  readonly [K in T['type']]: Fields<Omit<Extract<T, { type: K }>, 'type'>>
}

/** A union told apart by `type`, encoded as the variant's position. Only ever append variants. */
export function union<T extends { type: string }>(variants: Variants<T>): Codec<T> {
  const kind = oneOf(Object.keys(variants))
  const bodies = new Map(
    Object.entries(variants).map(([type, fields]) => [type, struct(fields as Fields<object>)]),
  )
  const bodyOf = (type: string): Codec<object> => bodies.get(type) as Codec<object>
  return {
    write(writer, value) {
      kind.write(writer, value.type)
      bodyOf(value.type).write(writer, value)
    },
    read(reader) {
      const type = kind.read(reader)
      return { type, ...bodyOf(type).read(reader) } as T
    },
  }
}

function readAtMost(reader: Reader, max: number, what: string): number {
  const value = reader.uint()
  if (value > max) throw new DecodeError(`${what} of ${value} is over the limit of ${max}`)
  return value
}

function writeAtMost(writer: Writer, length: number, max: number): void {
  if (length > max) throw new RangeError(`a length of ${length} is over the limit of ${max}`)
  writer.uint(length)
}
