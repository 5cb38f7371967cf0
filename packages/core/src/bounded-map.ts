/** A map that forgets the entry set longest ago when it is full. Unlike in a cache, reading an entry does not keep it. */
export class BoundedMap<K, V> extends Map<K, V> {
  constructor(private readonly sizeMax: number) {
    super()
  }

  override set(key: K, value: V): this {
    this.delete(key)
    for (const oldest of this.keys()) {
      if (this.size < this.sizeMax) break
      this.delete(oldest)
    }
    return super.set(key, value)
  }
}
