/**
 * Keeps what was used lately, within a size in bytes. It has a young and an old half and forgets the old
 * half whole, which costs far less for each entry than keeping a strict order of use.
 */
export class ByteCache<K, V> {
  private young = new Map<K, V>()
  private old = new Map<K, V>()
  private youngBytes = 0

  constructor(
    private readonly bytesMax: number,
    private readonly sizeOf: (value: V, key: K) => number,
  ) {}

  get(key: K): V | undefined {
    const young = this.young.get(key)
    if (young !== undefined) return young

    const old = this.old.get(key)
    if (old !== undefined) this.set(key, old)
    return old
  }

  set(key: K, value: V): void {
    const bytes = this.sizeOf(value, key)
    if (bytes > this.bytesMax / 2) {
      this.delete(key)
      return
    }
    if (this.youngBytes + bytes > this.bytesMax / 2) {
      this.old = this.young
      this.young = new Map()
      this.youngBytes = 0
    }
    this.young.set(key, value)
    this.youngBytes += bytes
  }

  delete(key: K): void {
    this.young.delete(key)
    this.old.delete(key)
  }

  clear(): void {
    this.young.clear()
    this.old.clear()
    this.youngBytes = 0
  }
}
