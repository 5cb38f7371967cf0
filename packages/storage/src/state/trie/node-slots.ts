import { type Height, required } from '@flexbft/core'

/** The depth whose nodes have slots. */
export const SLOT_DEPTH = 4
const SLOTS = 16 ** SLOT_DEPTH

/** A slot's record lies in up to five pieces, which is enough for a full node of inner nodes. */
const PIECE_BYTES = 128
const PIECES_PER_SLOT = 5
const BYTES_MAX = SLOTS * PIECES_PER_SLOT * PIECE_BYTES

interface Table {
  readonly heights: Float64Array
  /** 0 for an empty slot. */
  readonly lengths: Uint16Array
  /** Where each of a slot's pieces ends in `memory`; 0 for one that it has not needed yet. */
  readonly pieceEnds: Uint32Array
  readonly memory: Buffer
}

/**
 * The newest record at each path of four digits. Once a state has some hundred thousand keys, nearly every write
 * passes through one of these nodes, and they are too many for the heap. A slot takes pieces as its node grows, and
 * keeps them. Keys are hashed, so no path is likelier than another: once the room is used up, the rest go without.
 */
export class NodeSlots {
  readonly bytes: number
  private table: Table | undefined
  private usedBytes = 0
  private readonly gathered = Buffer.alloc(PIECES_PER_SLOT * PIECE_BYTES)

  constructor(bytesMax: number) {
    this.bytes = Math.min(BYTES_MAX, Math.floor(bytesMax))
  }

  /** A view that the next `get` overwrites. */
  get(path: string, height: Height): Uint8Array | undefined {
    const { table, gathered } = this
    const slot = slotOf(path)
    const length = table?.heights[slot] === height ? required(table.lengths[slot], "a slot's length") : 0
    if (table === undefined || length === 0) return undefined

    for (let at = 0, piece = slot * PIECES_PER_SLOT; at < length; at += PIECE_BYTES, piece++) {
      const end = required(table.pieceEnds[piece], "a piece's end")
      table.memory.copy(gathered, at, end - PIECE_BYTES, end)
    }
    return new Uint8Array(gathered.buffer, 0, length)
  }

  /** Does nothing if the slot holds a later record, so that reading old state does not push out the newest. */
  set(path: string, height: Height, record: Uint8Array): void {
    this.table ??= emptyTable(this.bytes)
    const { heights, lengths, pieceEnds, memory } = this.table
    const slot = slotOf(path)
    if (height < required(heights[slot], "a slot's height")) return

    heights[slot] = height
    lengths[slot] = 0
    if (record.length > this.gathered.length) return
    for (let at = 0, piece = slot * PIECES_PER_SLOT; at < record.length; at += PIECE_BYTES, piece++) {
      if (pieceEnds[piece] === 0) {
        if (this.usedBytes + PIECE_BYTES > memory.length) return
        this.usedBytes += PIECE_BYTES
        pieceEnds[piece] = this.usedBytes
      }
      memory.set(
        record.subarray(at, at + PIECE_BYTES),
        required(pieceEnds[piece], "a piece's end") - PIECE_BYTES,
      )
    }
    lengths[slot] = record.length
  }

  delete(path: string): void {
    if (this.table === undefined) return
    this.table.heights[slotOf(path)] = 0
    this.table.lengths[slotOf(path)] = 0
  }
}

function emptyTable(bytesMax: number): Table {
  return {
    heights: new Float64Array(SLOTS),
    lengths: new Uint16Array(SLOTS),
    pieceEnds: new Uint32Array(SLOTS * PIECES_PER_SLOT),
    // The system gives the pages only as they are written to.
    memory: Buffer.alloc(bytesMax),
  }
}

function slotOf(path: string): number {
  return Number.parseInt(path, 16)
}
