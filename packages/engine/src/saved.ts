import { type Codec, codec, DecodeError, decode, encode } from '@flexbft/core'
import { StorageError, type Store } from '@flexbft/storage'

/** A small value that outlives a restart, written with the next batch of blocks. */
export class Saved<T> {
  private readonly codec: Codec<{ version: 1; value: T }>

  constructor(
    private readonly store: Pick<Store, 'getMeta' | 'setMeta'>,
    readonly name: string,
    value: Codec<T>,
  ) {
    this.codec = codec.struct<{ version: 1; value: T }>({ version: codec.version(name, 1), value })
  }

  load(): T | undefined {
    const bytes = this.store.getMeta(this.name)
    try {
      return bytes && decode(this.codec, bytes).value
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error
      throw new StorageError('corrupt', `the stored ${this.name} cannot be read: ${error.message}`, {
        cause: error,
      })
    }
  }

  save(value: T): void {
    this.store.setMeta(this.name, encode(this.codec, { version: 1, value }))
  }
}
