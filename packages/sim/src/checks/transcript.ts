import {
  type BlockId,
  type BlockRef,
  type Epoch,
  type Hash,
  type Header,
  idOf,
  type Power,
  type Signed,
  type Statement,
  type ValidatorIndex,
} from '@flexbft/core'

export interface Entry extends Signed {
  readonly statement: Statement
  readonly epoch: Epoch
  /** Its place among all signatures of the run, by when it was made. */
  readonly order: number
}

/** Every header and every honest signature that has left a node in one epoch. Corrupt keys are taken to sign anything. */
export class Transcript {
  readonly entries: Entry[] = []
  readonly corruptPower: Power
  private readonly votes = new Map<Hash, Map<ValidatorIndex, Signed>>()
  private signedCount = 0

  constructor(
    readonly epoch: Epoch,
    readonly corrupt: readonly ValidatorIndex[],
    /** Those of every epoch. */
    readonly headers = new Map<Hash, Header>(),
  ) {
    this.corruptPower = this.powerOfAll(corrupt)
    this.addHeader(epoch.genesisHeader)
  }

  powerOfAll(validators: Iterable<ValidatorIndex>): Power {
    let power = 0
    for (const validator of validators) power += this.epoch.validators.members[validator]?.power ?? 0
    return power
  }

  ownHeaders(): Header[] {
    return [...this.headers.values()].filter((header) => this.epoch.owns(header))
  }

  nextOrder(): number {
    return this.signedCount++
  }

  addHeader(header: Header): void {
    this.headers.set(idOf(header).hash, header)
  }

  add(entry: Entry): void {
    const { statement, signer, signature } = entry
    if (this.corrupt.includes(signer)) return
    this.entries.push(entry)
    if (statement.type !== 'vote') return

    const votes = this.votes.get(statement.block.hash) ?? new Map<ValidatorIndex, Signed>()
    this.votes.set(statement.block.hash, votes.set(signer, { signer, signature }))
  }

  honestVotes({ hash }: BlockRef): Signed[] {
    return [...(this.votes.get(hash)?.values() ?? [])]
  }

  /** The most votes that anyone could show for a block. */
  votePower({ hash }: BlockRef): Power {
    return this.corruptPower + this.powerOfAll(this.votes.get(hash)?.keys() ?? [])
  }

  /** The blocks for which a certificate can be put together. */
  certifiable(): BlockId[] {
    return this.ownHeaders()
      .map(idOf)
      .filter((block) => this.votePower(block) >= this.epoch.quorum)
  }

  /** Whether `block` is `ancestor` or descends from it, by parent hashes alone. */
  extends(block: BlockRef, ancestor: BlockRef): boolean {
    let hash: Hash | undefined = block.hash
    for (let height = block.height; height > ancestor.height && hash !== undefined; height--)
      hash = this.headers.get(hash)?.parentHash
    return hash === ancestor.hash
  }

  conflict(a: BlockRef, b: BlockRef): boolean {
    return !this.extends(a, b) && !this.extends(b, a)
  }
}
