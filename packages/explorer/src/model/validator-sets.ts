import type { Chain, Client, replies, Thresholds } from '@flexbft/client'

const KEPT_MAX = 256

/** One epoch's validators. After the first, it is the node's word. */
export interface ValidatorSet extends Thresholds {
  readonly number: number
  readonly id: string
  readonly validators: replies.EpochSummary['validators']
}

/** The sets that the blocks on the page were signed by, fetched as they are needed. */
export class ValidatorSets {
  current: ValidatorSet
  private readonly first: ValidatorSet
  /** Undefined while it is being fetched. */
  private readonly known = new Map<number, ValidatorSet | undefined>()

  constructor(
    private readonly info: Client['info'],
    { genesis, genesisHash, quorum, totalPower }: Chain,
  ) {
    this.first = { number: 0, id: genesisHash, validators: genesis.validators, quorum, totalPower }
    this.current = this.first
  }

  /** Until it has come, a set has no members and the current thresholds. */
  of({ epoch = 0 }: { readonly epoch?: number | undefined }): ValidatorSet {
    if (epoch === 0) return this.first
    if (epoch === this.current.number) return this.current
    if (!this.known.has(epoch)) {
      this.remember(epoch, undefined)
      this.fetch(epoch).then(
        (set) => this.remember(epoch, set),
        () => this.known.delete(epoch),
      )
    }
    return this.known.get(epoch) ?? { ...this.current, number: epoch, validators: [] }
  }

  /** After a fork, another epoch may have the same number. */
  async update(number: number): Promise<void> {
    const set = number === 0 ? this.first : await this.fetch(number)
    if (set === undefined || set.id === this.current.id) return
    if (number > this.current.number) this.remember(this.current.number, this.current)
    else this.known.clear()
    this.current = set
  }

  private async fetch(from: number): Promise<ValidatorSet | undefined> {
    return (await this.info.epochs({ from, limit: 1 })).claim.epochs[0]
  }

  private remember(number: number, set: ValidatorSet | undefined): void {
    this.known.set(number, set)
    for (const oldest of [...this.known.keys()].slice(0, -KEPT_MAX)) this.known.delete(oldest)
  }
}
