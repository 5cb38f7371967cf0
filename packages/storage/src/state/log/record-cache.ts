import { Memory } from './memory.js'

const FIRST_RING_BYTES = 4096
const RING_BYTES_MAX = 2 ** 31
const SIZE_STEP = 7 / 8
/** The index has a slot for so many bytes of the ring. */
const BYTES_PER_SLOT = 128
// A slot holds a record's position in the log, and how many bytes the ring had taken before that record.
const SLOT_BYTES = 16
const TAKEN_AT = 8

interface Table {
  readonly ring: Memory
  readonly index: DataView
  readonly slots: number
  /** The bytes that have ever gone into the ring. */
  taken: number
}

/**
 * The records of a log that were last written or read, in a ring outside the JavaScript heap. It starts small and
 * grows as it fills. Its steps are so ordered that it may be interrupted between any two.
 */
export class RecordCache {
  private table: Table | undefined

  /** The limit may change. It is asked for each time that the ring comes round. */
  constructor(private readonly bytesMax: () => number) {}

  /** Copies a record, which begins with its length, and returns that length; 0 if it is not here. */
  get(position: number, into: Memory): number {
    const { table } = this
    if (table === undefined) return 0
    const { ring, index } = table
    const slot = slotOf(table, position)
    if (index.getFloat64(slot, true) !== position) return 0
    const taken = index.getFloat64(slot + TAKEN_AT, true)
    if (table.taken - taken > ring.length) return 0

    const at = taken % ring.length
    const length = ring.view.getUint32(at, true)
    into.bytes.set(ring.part(at, length))
    return length
  }

  set(position: number, record: Uint8Array): void {
    const table = this.tableFor(record.length)
    if (table === undefined) return
    const { ring, index } = table
    const room = ring.length - (table.taken % ring.length)
    const taken = record.length > room ? table.taken + room : table.taken

    table.taken = taken + record.length
    ring.bytes.set(record, taken % ring.length)
    const slot = slotOf(table, position)
    index.setFloat64(slot, 0, true)
    index.setFloat64(slot + TAKEN_AT, taken, true)
    index.setFloat64(slot, position, true)
  }

  private tableFor(length: number): Table | undefined {
    const { table } = this
    if (table !== undefined && (table.taken % table.ring.length) + length < table.ring.length) return table

    const limit = Math.min(RING_BYTES_MAX, this.bytesMax() / (1 + SLOT_BYTES / BYTES_PER_SLOT))
    const size = table?.ring.length ?? 0
    // A new ring starts empty, so its size follows the limit only in large steps.
    const isSuitable = size <= limit && size > SIZE_STEP * SIZE_STEP * limit
    if (!isSuitable)
      this.table = emptyTable(Math.floor(Math.min(SIZE_STEP * limit, Math.max(FIRST_RING_BYTES, 8 * size))))
    return length < (this.table?.ring.length ?? 0) ? this.table : undefined
  }
}

function emptyTable(ringBytes: number): Table | undefined {
  if (ringBytes < BYTES_PER_SLOT) return undefined
  const slots = Math.floor(ringBytes / BYTES_PER_SLOT)
  return {
    ring: new Memory(ringBytes),
    index: new DataView(new ArrayBuffer(slots * SLOT_BYTES)),
    slots,
    taken: 0,
  }
}

function slotOf({ slots }: Table, position: number): number {
  return ((Math.imul(position, 0x9e3779b1) >>> 2) % slots) * SLOT_BYTES
}
