/** Keeps the values used most recently, up to a total weight. */
export class Recent<V> {
  private readonly entries = new Map<string, { value: V; weight: number }>()
  private weight = 0

  constructor(private readonly weightMax: number) {}

  get(key: string): V | undefined {
    const entry = this.entries.get(key)
    if (entry === undefined) return undefined
    this.entries.delete(key)
    this.entries.set(key, entry)
    return entry.value
  }

  set(key: string, value: V, weight: number): V {
    this.weight += weight - (this.entries.get(key)?.weight ?? 0)
    this.entries.delete(key)
    this.entries.set(key, { value, weight })

    for (const [oldKey, old] of this.entries) {
      if (this.weight <= this.weightMax) break
      this.entries.delete(oldKey)
      this.weight -= old.weight
    }
    return value
  }
}
