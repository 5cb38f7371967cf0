/**
 * Where each transaction of the settled branch is. Nearly every lookup is for a new id, and a record for
 * each id would cost more than all the rest of storing it. So the truth is a list of ids for each block,
 * and tables of hints say where to look. A hint left over from another fork fails its check against the list.
 *
 *     i<height><chunk>          the block's time and up to 256 ids
 *     t<generation>             a sealed table of hints: its description,
 *     t<generation>f            its filter
 *     t<generation>b<bucket>    and its buckets
 *     m/txs                     which of these exist
 */
import type { TxLocation } from '@flexbft/app'
import { type Codec, codec as c, decode, encode, type Hash, type Height, toHex } from '@flexbft/core'
import type { BufferedDisk } from '../../disk/buffered-disk.js'
import { numberKey } from '../../disk/disk.js'
import type { StoreOptions } from '../../options.js'
import { type Fingerprint, fingerprintOf, type Hint, hintsInBucket, mayContain, OpenHints } from './hints.js'

const META_KEY = 'm/txs'
const CHUNK_IDS = 256
const ID_BYTES = 32
/** Bounds the records that are read at start-up to rebuild the open table. */
const OPEN_BLOCKS_MAX = 32_768

const chunkKey = (height: Height, chunk: number): string =>
  `i${numberKey(height)}${chunk.toString(16).padStart(2, '0')}`
const generationKey = (number: number): string => `t${numberKey(number)}`

const chunkCodec = c.struct<{ timeMs: number; ids: Uint8Array }>({
  timeMs: c.uint,
  ids: c.bytes(CHUNK_IDS * ID_BYTES),
})

interface Meta {
  salt: number
  firstGeneration: number
  nextGeneration: number
  /** Ids below this height have been pruned. */
  baseHeight: Height
  /** Ids from this height on are hinted at by the open table. */
  openHeight: Height
  /** The greatest ever indexed, on any fork. */
  heightMax: Height
  timeMaxMs: number
}

const metaCodec: Codec<Meta> = c.struct<Meta>({
  salt: c.uint,
  firstGeneration: c.uint,
  nextGeneration: c.uint,
  baseHeight: c.uint,
  openHeight: c.uint,
  heightMax: c.uint,
  timeMaxMs: c.uint,
})

interface Generation extends Pick<Meta, 'heightMax' | 'timeMaxMs'> {
  readonly buckets: number
  readonly filterBytes: number
}

const generationCodec = c.struct<Generation>({
  heightMax: c.uint,
  timeMaxMs: c.uint,
  buckets: c.uint,
  filterBytes: c.uint,
})

export class TxIndex {
  private readonly meta: Meta
  private readonly open = new OpenHints()
  private openBlocks = 0
  /** The generations that lookups have reached since the last seal, newest first. */
  private loaded: (Generation & { readonly filter: Uint8Array | undefined })[] = []
  private reachedSinceSeal = 0

  /** `salt` is for an index that does not exist yet. */
  constructor(
    private readonly disk: BufferedDisk,
    private readonly options: StoreOptions,
    salt: number,
  ) {
    const empty = { firstGeneration: 0, nextGeneration: 0, baseHeight: 0, openHeight: 0, heightMax: 0 }
    this.meta = disk.load(META_KEY, metaCodec) ?? { salt, ...empty, timeMaxMs: 0 }
  }

  /** Rebuilds the open table after a start. */
  async recover(): Promise<void> {
    const range = { from: chunkKey(this.meta.openHeight, 0), to: 'j' }
    for (const [key, record] of await this.disk.disk.read(range, Number.POSITIVE_INFINITY)) {
      const height = Number.parseInt(key.slice(1, 13), 16)
      const first = Number.parseInt(key.slice(13), 16) * CHUNK_IDS
      const hex = toHex(decode(chunkCodec, record).ids)
      for (let index = 0; index * 2 * ID_BYTES < hex.length; index++) {
        this.open.add(fingerprintOf(hex, index * 2 * ID_BYTES, this.meta.salt), height, first + index)
      }
      if (first === 0) this.openBlocks++
    }
  }

  /** The latest inclusion at or below `heightMax`. It may miss one older than `sinceMs`. */
  find(id: Hash, heightMax: Height, sinceMs: number | undefined): TxLocation | undefined {
    const fingerprint = fingerprintOf(id, 0, this.meta.salt)
    let found = this.confirm(id, this.open.find(fingerprint), heightMax)

    const count = this.meta.nextGeneration - this.meta.firstGeneration
    for (let age = 0; found === undefined && age < count; age++) {
      // A search of all time would otherwise fill the memory with filters that nothing else needs.
      const generation = this.loaded[age] ?? this.load(age, sinceMs !== undefined)
      if (sinceMs !== undefined) {
        this.reachedSinceSeal = Math.max(this.reachedSinceSeal, age + 1)
        if (generation.timeMaxMs < sinceMs) break
      }
      if (generation.filter !== undefined && !mayContain(generation.filter, fingerprint)) continue
      found = this.confirm(id, this.sealedHints(age, generation, fingerprint), heightMax)
    }
    return found
  }

  append(height: Height, timeMs: number, ids: readonly Hash[]): void {
    if (ids.length === 0) return
    for (let first = 0; first < ids.length; first += CHUNK_IDS) {
      const bytes = Buffer.from(ids.slice(first, first + CHUNK_IDS).join(''), 'hex')
      this.disk.put(chunkKey(height, first / CHUNK_IDS), encode(chunkCodec, { timeMs, ids: bytes }))
    }
    ids.forEach((id, index) => {
      this.open.add(fingerprintOf(id, 0, this.meta.salt), height, index)
    })

    this.meta.heightMax = Math.max(this.meta.heightMax, height)
    this.meta.timeMaxMs = Math.max(this.meta.timeMaxMs, timeMs)
    if (++this.openBlocks >= OPEN_BLOCKS_MAX || this.open.count >= this.options.txGenerationSize) {
      this.seal()
      this.meta.openHeight = height + 1
    }
  }

  /** Takes back the highest block. */
  undo(height: Height): void {
    this.deleteIds(height)
    this.meta.openHeight = Math.min(this.meta.openHeight, height)
  }

  /** Forgets the ids of up to `blocksMax` blocks below `baseHeight`, and returns the bytes freed. */
  prune(baseHeight: Height, blocksMax: number): number {
    const { meta } = this
    let bytes = 0
    const end = Math.min(baseHeight, meta.baseHeight + blocksMax)
    for (; meta.baseHeight < end; meta.baseHeight++) bytes += this.deleteIds(meta.baseHeight)

    while (meta.firstGeneration < meta.nextGeneration) {
      const key = generationKey(meta.firstGeneration)
      const { heightMax, buckets } = this.disk.loadRequired(key, generationCodec)
      if (heightMax >= meta.baseHeight) break
      for (let bucket = 0; bucket < buckets; bucket++) this.disk.delete(`${key}b${bucket}`)
      this.disk.delete(`${key}f`)
      this.disk.delete(key)
      meta.firstGeneration++
    }
    return bytes
  }

  /** For an index that begins at a snapshot. */
  startAt(baseHeight: Height): void {
    this.meta.baseHeight = baseHeight
  }

  /** To be called before each write. */
  saveMeta(): void {
    this.disk.put(META_KEY, encode(metaCodec, this.meta))
  }

  private seal(): void {
    const { filter, buckets } = this.open.seal()
    const { heightMax, timeMaxMs } = this.meta
    const generation = { heightMax, timeMaxMs, buckets: buckets.length, filterBytes: filter.length }
    const key = generationKey(this.meta.nextGeneration++)

    this.disk.put(key, encode(generationCodec, generation))
    for (const [number, bucket] of buckets.entries()) this.disk.put(`${key}b${number}`, bucket)
    this.disk.put(`${key}f`, filter)

    let room = this.options.txFilterBytes
    this.loaded = [{ ...generation, filter }, ...this.loaded.slice(0, this.reachedSinceSeal)].map((each) => {
      room -= each.filterBytes
      return room < 0 ? { ...each, filter: undefined } : each
    })
    this.reachedSinceSeal = 0
    this.openBlocks = 0
  }

  private load(age: number, remember: boolean): TxIndex['loaded'][number] {
    const key = generationKey(this.meta.nextGeneration - 1 - age)
    const generation = this.disk.loadRequired(key, generationCodec)
    if (!remember) return { ...generation, filter: undefined }

    const bytes = this.loaded.reduce((sum, { filterBytes }) => sum + filterBytes, generation.filterBytes)
    const filter = bytes > this.options.txFilterBytes ? undefined : this.disk.require(`${key}f`)
    this.loaded[age] = { ...generation, filter }
    return this.loaded[age]
  }

  private sealedHints(age: number, { buckets }: Generation, fingerprint: Fingerprint): Hint[] {
    const key = `${generationKey(this.meta.nextGeneration - 1 - age)}b${fingerprint.place % buckets}`
    return hintsInBucket(this.disk.require(key), fingerprint)
  }

  private confirm(id: Hash, hints: readonly Hint[], heightMax: Height): TxLocation | undefined {
    let found: TxLocation | undefined
    for (const { height, index } of hints) {
      if (height > heightMax || height <= (found?.height ?? -1)) continue
      const chunk = this.disk.load(chunkKey(height, Math.floor(index / CHUNK_IDS)), chunkCodec)
      const at = (index % CHUNK_IDS) * ID_BYTES
      if (chunk !== undefined && toHex(chunk.ids.subarray(at, at + ID_BYTES)) === id) {
        found = { height, index, timeMs: chunk.timeMs }
      }
    }
    return found
  }

  private deleteIds(height: Height): number {
    let bytes = 0
    for (let chunk = 0; ; chunk++) {
      const record = this.disk.get(chunkKey(height, chunk))
      if (record === undefined) return bytes
      bytes += record.length
      this.disk.delete(chunkKey(height, chunk))
    }
  }
}
