import type { Files } from '../../disk/disk.js'

const SEGMENT_BYTES_MIN = 4096
const SEGMENT_BYTES_MAX = 2 ** 30
/** A segment takes about this part of its log, so that a large log is not many files. */
const SEGMENT_SHARE = 1 / 8

export interface Segment {
  /** The position of its first byte in the log. It ends where the next one starts, whatever its size. */
  readonly start: number
  readonly name: string
}

/** The last of some things, in order of `start`, that starts at or before `position`. */
export function holderOf<T extends { readonly start: number }>(
  all: readonly T[],
  position: number,
): T | undefined {
  let [low, high] = [0, all.length]
  while (low < high) {
    const middle = (low + high) >> 1
    if ((all[middle]?.start ?? 0) <= position) low = middle + 1
    else high = middle
  }
  return low === 0 ? undefined : all[low - 1]
}

/**
 * The files of one log. Each start of the store begins a new one, so a file that a crash tore, or that a copy of the
 * folder shares, is never written to again.
 */
export class Segments {
  readonly all: Segment[]
  /** Written by batches that a crash cut short. */
  private stale: Segment[]
  private current: Segment | undefined

  constructor(
    private readonly files: Files,
    private readonly extension: string,
    private readonly bytesMin: number,
    /** What is on disk ends here. */
    public end: number,
  ) {
    const found = files
      .list()
      .filter((name) => /^[0-9a-f]{14}\./.test(name) && name.slice(15) === extension)
      .sort()
      .map((name) => ({ start: Number.parseInt(name, 16), name }))
    this.all = found.filter(({ start }) => start < end)
    this.stale = found.filter(({ start }) => start >= end)
  }

  /** Returns how many bytes there were. */
  read(position: number, into: Uint8Array, length: number): number {
    const segment = holderOf(this.all, position)
    return segment === undefined ? 0 : this.files.read(segment.name, position - segment.start, into, length)
  }

  /** For messages. */
  pathAt(position: number): string {
    return this.files.pathOf(holderOf(this.all, position)?.name ?? `*.${this.extension}`)
  }

  /** Durable when it resolves. */
  async append(pieces: readonly Uint8Array[]): Promise<void> {
    for (const { name } of this.stale) await this.files.remove(name)
    this.stale = []

    const { end } = this
    if (this.current === undefined || end - this.current.start >= this.segmentBytes()) {
      this.current = { start: end, name: `${end.toString(16).padStart(14, '0')}.${this.extension}` }
      this.all.push(this.current)
    }
    await this.files.append(this.current.name, end - this.current.start, pieces)
    this.end = pieces.reduce((sum, piece) => sum + piece.length, end)
  }

  /** Deletes the files that hold nothing from `position` on. */
  async removeBelow(position: number): Promise<void> {
    for (let [first, next] = this.all; first !== undefined; [first, next] = this.all) {
      if ((next?.start ?? this.end) > position) return
      if (first === this.current) this.current = undefined
      this.all.shift()
      await this.files.remove(first.name)
    }
  }

  private segmentBytes(): number {
    const share = SEGMENT_SHARE * (this.end - (this.all[0]?.start ?? this.end))
    return Math.min(SEGMENT_BYTES_MAX, Math.max(SEGMENT_BYTES_MIN, this.bytesMin, share))
  }
}
