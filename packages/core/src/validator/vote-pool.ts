import type { BlockId } from '../chain/header.js'
import type { ValidatorIndex } from '../chain/units.js'
import type { Signed, Vote } from '../messages/types.js'

/** Past this, a validator's oldest vote makes room for its newest, and nobody else's is touched. */
export const POOLED_VOTES_PER_SIGNER = 512

interface Tally {
  readonly block: BlockId
  readonly votes: Map<ValidatorIndex, Signed>
}

/** Checked votes by block, for blocks that may be unknown or may not exist. */
export class VotePool {
  private readonly tallies = new Map<string, Tally>()
  private readonly keysBySigner: Set<string>[] = []

  /** Returns all the votes for that block. */
  add({ block, signer, signature }: Vote): Iterable<Signed> {
    const key = keyOf(block)
    const tally = this.tallies.get(key) ?? { block, votes: new Map() }
    this.tallies.set(key, tally)
    if (!tally.votes.has(signer)) tally.votes.set(signer, { signer, signature })

    this.keysBySigner[signer] ??= new Set()
    const keys = this.keysBySigner[signer].add(key)
    const [oldest] = keys
    if (oldest !== undefined && keys.size > POOLED_VOTES_PER_SIGNER) this.remove(oldest, signer)
    return tally.votes.values()
  }

  /** In ascending order of signer. */
  votesFor(block: BlockId): Signed[] {
    return bySigner(this.tallies.get(keyOf(block))?.votes.values() ?? [])
  }

  /** Removes and returns a block's votes. */
  take(block: BlockId): Signed[] {
    const votes = this.votesFor(block)
    const key = keyOf(block)
    for (const { signer } of votes) this.remove(key, signer)
    return votes
  }

  dropWhere(isStale: (block: BlockId) => boolean): void {
    for (const { block } of this.tallies.values()) if (isStale(block)) this.take(block)
  }

  private remove(key: string, signer: ValidatorIndex): void {
    this.keysBySigner[signer]?.delete(key)
    const votes = this.tallies.get(key)?.votes
    votes?.delete(signer)
    if (votes?.size === 0) this.tallies.delete(key)
  }
}

export function bySigner<T extends Signed>(signed: Iterable<T>): T[] {
  return [...signed].sort((a, b) => a.signer - b.signer)
}

/** The view and height are in the key because a corrupt validator can sign a real hash with false ones. */
function keyOf({ view, height, hash }: BlockId): string {
  return `${view} ${height} ${hash}`
}
