const PREFIX_BYTES_MAX = 2048

/** Bytes to work in. Making a view costs as much as hashing a short one, so the views of its start are kept. */
export class Memory {
  readonly bytes: Buffer
  readonly view: DataView
  private readonly buffer: ArrayBufferLike
  private prefixes: (Uint8Array | undefined)[] | undefined

  /** The bytes begin with any content. */
  constructor(readonly length: number) {
    this.bytes = Buffer.allocUnsafeSlow(length)
    this.buffer = this.bytes.buffer
    this.view = new DataView(this.buffer, 0, length)
  }

  first(length: number): Uint8Array {
    if (length > PREFIX_BYTES_MAX) return this.part(0, length)
    this.prefixes ??= new Array(Math.min(this.length, PREFIX_BYTES_MAX) + 1)
    this.prefixes[length] ??= this.part(0, length)
    return this.prefixes[length]
  }

  part(at: number, length: number): Uint8Array {
    return new Uint8Array(this.buffer, at, length)
  }

  /** Writes text of one byte a character. For a short one this is quicker than a native call. */
  setText(at: number, text: string): void {
    const { bytes } = this
    for (let index = 0; index < text.length; index++) bytes[at + index] = text.charCodeAt(index)
  }

  text(at: number, length: number): string {
    return this.bytes.toString('latin1', at, at + length)
  }

  /** `length` is a multiple of four. */
  copyFrom(at: number, source: Memory, sourceAt: number, length: number): void {
    if (length > 160) {
      this.bytes.set(source.part(sourceAt, length), at)
      return
    }
    const to = this.view
    const from = source.view
    for (let done = 0; done < length; done += 4)
      to.setInt32(at + done, from.getInt32(sourceAt + done, true), true)
  }
}
