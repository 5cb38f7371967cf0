import { createHash } from 'node:crypto'

/** A stream of choices fixed by the seed and the name, so that one stream's use does not shift another's. */
export class Random {
  private drawn = 0

  constructor(
    private readonly seed: number,
    private readonly name: string,
  ) {}

  /** 32 of them. */
  bytes(): Buffer {
    return createHash('sha256')
      .update(`${this.seed} ${this.name} ${this.drawn++}`)
      .digest()
  }

  /** Both ends included. */
  between(least: number, most: number): number {
    return least + (this.bytes().readUIntBE(0, 6) % (most - least + 1))
  }

  shuffled<T>(items: readonly T[]): T[] {
    const ranked = items.map((item) => ({ item, rank: this.between(0, 2 ** 40) }))
    return ranked.sort((a, b) => a.rank - b.rank).map(({ item }) => item)
  }
}
