/** All that the checker is given: plain data, saved as transcript.json. */

export interface Transfer {
  readonly id: string
  readonly from: string
  readonly to: string
  readonly amount: string
  readonly sequence: number
}

export interface CommitRecord {
  readonly height: number
  readonly hash: string
  readonly transfers: readonly Transfer[]
}

export interface ClientRecord {
  readonly rule: string
  /** Each commit that it verified, in the order told. */
  readonly told: readonly CommitRecord[]
  /** What ended its subscription early, such as a violation. */
  readonly error: string | null
}

export interface BlockRecord {
  readonly height: number
  readonly hash: string
  readonly parentHash: string
  readonly epoch: number
  readonly view: number
  readonly voters: readonly number[]
  readonly canonical: boolean
}

export interface NodeRecord {
  readonly name: string
  /** On every fork, at the end. */
  readonly blocks: readonly BlockRecord[]
  /** The accusations that it holds. */
  readonly evidence: readonly unknown[]
  readonly mishaps: readonly string[]
}

/** A transfer whose sender was told that it had committed. */
export interface Receipt {
  readonly id: string
  readonly height: number
  readonly hash: string
}

export interface SupplySample {
  readonly node: string
  readonly height: number
  readonly supply: string
}

export interface Transcript {
  readonly genesisBalances: Readonly<Record<string, string>>
  readonly clients: readonly ClientRecord[]
  readonly nodes: readonly NodeRecord[]
  readonly receipts: readonly Receipt[]
  /** What ended a sender early: a violation, or a false proof. */
  readonly senderErrors: readonly string[]
  readonly supplies: readonly SupplySample[]
  /** Each read with a state proof, at the end. */
  readonly balances: readonly {
    readonly account: string
    readonly height: number
    readonly balance: string
  }[]
  /** The highest block anywhere when the last fault had healed. */
  readonly healedHeight: number
  /** For each episode, the time from its healing to a new commit; null if none came. */
  readonly recoveriesMs: readonly (number | null)[]
}
