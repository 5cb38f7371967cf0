import type { Height } from '@flexbft/core'

/** The depth whose nodes have slots. */
export const SLOT_DEPTH = 4
const SLOTS_MAX = 16 ** SLOT_DEPTH

/** A slot is a height, a length of 0 when it is empty, and a record. A full node of inner nodes fits. */
const SLOT_BYTES = 640
const LENGTH_AT = 6
const RECORD_AT = 8

/**
 * The newest record at each path of four digits. Once a state has some hundred thousand keys, nearly every write
 * passes through one of these nodes, and they are too many for the heap. Keys are hashed, so no path is likelier
 * than another: with less room, the first paths keep their slots and the others go without.
 */
export class NodeSlots {
  readonly bytes: number
  private memory: Buffer | undefined

  constructor(bytesMax: number) {
    this.bytes = SLOT_BYTES * Math.min(SLOTS_MAX, Math.floor(bytesMax / SLOT_BYTES))
  }

  /** A view that the next `set` may overwrite. */
  get(path: string, height: Height): Uint8Array | undefined {
    const { memory } = this
    const at = offsetOf(path)
    if (memory === undefined || at >= this.bytes || memory.readUIntLE(at, LENGTH_AT) !== height)
      return undefined

    const length = memory.readUInt16LE(at + LENGTH_AT)
    return length === 0 ? undefined : new Uint8Array(memory.buffer, at + RECORD_AT, length)
  }

  /** Does nothing if the slot holds a later record, so that reading old state does not push out the newest. */
  set(path: string, height: Height, record: Uint8Array): void {
    const at = offsetOf(path)
    if (at >= this.bytes) return
    // The system gives the pages only as they are written to.
    this.memory ??= Buffer.alloc(this.bytes)
    if (height < this.memory.readUIntLE(at, LENGTH_AT)) return

    const fits = RECORD_AT + record.length <= SLOT_BYTES
    this.memory.writeUIntLE(height, at, LENGTH_AT)
    this.memory.writeUInt16LE(fits ? record.length : 0, at + LENGTH_AT)
    if (fits) this.memory.set(record, at + RECORD_AT)
  }

  delete(path: string): void {
    const at = offsetOf(path)
    if (at < this.bytes) this.memory?.fill(0, at, at + RECORD_AT)
  }
}

function offsetOf(path: string): number {
  return SLOT_BYTES * Number.parseInt(path, 16)
}
