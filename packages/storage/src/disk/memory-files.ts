import type { Files } from './disk.js'

const EMPTY = new Uint8Array()

/** The files of a `MemoryDisk`. */
export class MemoryFiles implements Files {
  constructor(
    private readonly checkWritable: () => void,
    /** A file is a view of a buffer that has room to grow. Its bytes never change, so copies of the map share them. */
    readonly contents = new Map<string, Uint8Array>(),
  ) {}

  list(): string[] {
    return [...this.contents.keys()]
  }

  read(name: string, offset: number, into: Uint8Array, length: number): number {
    const part = (this.contents.get(name) ?? EMPTY).subarray(offset, offset + length)
    into.set(part)
    return part.length
  }

  async append(name: string, offset: number, pieces: readonly Uint8Array[]): Promise<void> {
    this.checkWritable()
    const old = this.contents.get(name)
    if (old?.length !== (offset === 0 ? undefined : offset))
      throw new RangeError(`${name} cannot be appended to at ${offset}`)

    const length = pieces.reduce((sum, piece) => sum + piece.length, offset)
    const hasRoom = old !== undefined && length <= old.buffer.byteLength
    const file = new Uint8Array(hasRoom ? old.buffer : new ArrayBuffer(length + offset), 0, length)
    if (!hasRoom) file.set(old ?? EMPTY)
    let at = offset
    for (const piece of pieces) {
      file.set(piece, at)
      at += piece.length
    }
    this.contents.set(name, file)
  }

  async remove(name: string): Promise<void> {
    this.checkWritable()
    this.contents.delete(name)
  }

  pathOf(name: string): string {
    return name
  }
}
