/** Compact, lossy tables from a transaction's id to where it may be. */
import { type Height, required } from '@flexbft/core'

/** Two words drawn from an id: one picks a slot or bucket, the other tells entries there apart. */
export interface Fingerprint {
  readonly place: number
  readonly check: number
}

export interface Hint {
  readonly height: Height
  readonly index: number
}

/** The check, the height and the index. */
const HINT_BYTES = 12
const HINTS_PER_BUCKET = 128
/** A filter is made of lines of four words, and each id sets two bits in each word of one line. */
const IDS_PER_FILTER_LINE = 8

function mix(word: number): number {
  const once = Math.imul(word ^ (word >>> 16), 0x85ebca6b)
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35)
  return twice ^ (twice >>> 16)
}

function wordAt(hex: string, offset: number): number {
  let word = 0
  for (let at = offset; at < offset + 8; at++) {
    const code = hex.charCodeAt(at)
    word = (word << 4) | ((code & 0xf) + 9 * (code >> 6))
  }
  return word
}

/** The salt keeps senders from choosing ids that crowd one slot. */
export function fingerprintOf(hex: string, offset: number, salt: number): Fingerprint {
  const check = mix(wordAt(hex, offset) ^ salt)
  return { place: mix(wordAt(hex, offset + 8) ^ check) >>> 2, check }
}

function filterBits(check: number, word: number): number {
  const bits = Math.imul(check, 0x9e3779b1 + 0x3c6ef372 * word)
  return (1 << (bits >>> 27)) | (1 << ((bits >>> 22) & 31))
}

function byteAt(filter: Uint8Array, index: number): number {
  return required(filter[index], 'a byte of the filter')
}

/** Wrongly true for about one id in five hundred. */
export function mayContain(filter: Uint8Array, { place, check }: Fingerprint): boolean {
  const line = (place % (filter.length >> 4)) << 4
  for (let word = 0; word < 4; word++) {
    const at = line + 4 * word
    const low = byteAt(filter, at) | (byteAt(filter, at + 1) << 8)
    const held = low | (byteAt(filter, at + 2) << 16) | (byteAt(filter, at + 3) << 24)
    if ((filterBits(check, word) & ~held) !== 0) return false
  }
  return true
}

export function hintsInBucket(bucket: Uint8Array, { check }: Fingerprint): Hint[] {
  const bytes = Buffer.from(bucket.buffer, bucket.byteOffset, bucket.length)
  const hints: Hint[] = []
  for (let at = 0; at < bytes.length; at += HINT_BYTES) {
    if (bytes.readInt32LE(at) !== check) continue
    hints.push({ height: bytes.readUIntLE(at + 4, 6), index: bytes.readUInt16LE(at + 10) })
  }
  return hints
}

// The words of an entry in the open table. `NEXT` is the slot's next entry, counted from 1, or 0 for none.
const PLACE = 0
const CHECK = 1
const NEXT = 2
const HEIGHT_LOW = 3
const HEIGHT_HIGH_AND_INDEX = 4
const ENTRY_WORDS = 5

/** The newest hints, in a hash table that the garbage collector need not look into. */
export class OpenHints {
  count = 0
  private slots = new Int32Array(8)
  private entries = new Int32Array(8 * ENTRY_WORDS)

  add({ place, check }: Fingerprint, height: Height, index: number): void {
    if (this.count === this.slots.length) this.grow()
    const at = this.count * ENTRY_WORDS
    this.entries[at + PLACE] = place
    this.entries[at + CHECK] = check
    this.entries[at + HEIGHT_LOW] = height
    this.entries[at + HEIGHT_HIGH_AND_INDEX] = Math.floor(height / 2 ** 32) | (index << 16)
    this.addToSlot(this.count++)
  }

  find({ place, check }: Fingerprint): Hint[] {
    const hints: Hint[] = []
    for (let next = this.firstIn(place & (this.slots.length - 1)); next !== 0; ) {
      const entry = next - 1
      if (this.word(entry, CHECK) === check) {
        const rest = this.word(entry, HEIGHT_HIGH_AND_INDEX)
        const height = (this.word(entry, HEIGHT_LOW) >>> 0) + (rest & 0xffff) * 2 ** 32
        hints.push({ height, index: rest >>> 16 })
      }
      next = this.word(entry, NEXT)
    }
    return hints
  }

  /** Empties the table into a filter and buckets. An id's bucket is its place modulo their count. */
  seal(): { filter: Uint8Array; buckets: Uint8Array[] } {
    const filter = Buffer.alloc(16 * Math.ceil(this.count / IDS_PER_FILTER_LINE))
    const sizes = new Int32Array(Math.ceil(this.count / HINTS_PER_BUCKET))
    const sizeOf = (bucket: number): number => required(sizes[bucket], "a bucket's size")
    const reserve = (entry: number): number => {
      const bucket = this.word(entry, PLACE) % sizes.length
      sizes[bucket] = sizeOf(bucket) + HINT_BYTES
      return bucket
    }
    for (let entry = 0; entry < this.count; entry++) reserve(entry)
    const buckets = Array.from(sizes, (size) => Buffer.allocUnsafe(size))
    sizes.fill(0)

    for (let entry = 0; entry < this.count; entry++) {
      const check = this.word(entry, CHECK)
      const line = (this.word(entry, PLACE) % (filter.length >> 4)) << 4
      for (let word = 0; word < 4; word++) {
        filter.writeInt32LE(filter.readInt32LE(line + 4 * word) | filterBits(check, word), line + 4 * word)
      }
      const bucket = reserve(entry)
      const bytes = required(buckets[bucket], 'a bucket')
      const at = sizeOf(bucket) - HINT_BYTES
      bytes.writeInt32LE(check, at)
      bytes.writeInt32LE(this.word(entry, HEIGHT_LOW), at + 4)
      bytes.writeInt32LE(this.word(entry, HEIGHT_HIGH_AND_INDEX), at + 8)
    }
    this.count = 0
    this.slots.fill(0)
    return { filter, buckets }
  }

  private word(entry: number, field: number): number {
    return required(this.entries[entry * ENTRY_WORDS + field], 'a word of the entry')
  }

  private firstIn(slot: number): number {
    return required(this.slots[slot], 'a slot of the table')
  }

  private addToSlot(entry: number): void {
    const slot = this.word(entry, PLACE) & (this.slots.length - 1)
    this.entries[entry * ENTRY_WORDS + NEXT] = this.firstIn(slot)
    this.slots[slot] = entry + 1
  }

  private grow(): void {
    const entries = new Int32Array(this.entries.length * 2)
    entries.set(this.entries)
    this.entries = entries
    this.slots = new Int32Array(this.slots.length * 2)
    for (let entry = 0; entry < this.count; entry++) this.addToSlot(entry)
  }
}
