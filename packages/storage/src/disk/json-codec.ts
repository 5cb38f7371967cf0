import { type Codec, DecodeError } from '@flexbft/core'

const utf8 = new TextDecoder()

/** A whole record as JSON, which converts thousands of short texts in one native call. */
export function jsonCodec<T>(): Codec<T> {
  return {
    write: (writer, value) => writer.raw(Buffer.from(JSON.stringify(value))),
    read(reader) {
      try {
        return JSON.parse(utf8.decode(reader.raw(reader.remaining)))
      } catch {
        throw new DecodeError('it is not JSON')
      }
    },
  }
}
