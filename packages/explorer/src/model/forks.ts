import type { Hash, replies } from '@flexbft/client'

export const FORK_BLOCKS_KEPT_MAX = 500

/** Blocks that the chain has left behind, lowest first, each the parent of the next. */
export type Fork = readonly [replies.BlockSummary, ...replies.BlockSummary[]]

/** Remembers the abandoned blocks of every listing, since they soon drop out of the newest. */
export class Forks {
  private readonly abandoned = new Map<Hash, replies.BlockSummary>()

  note(listing: readonly replies.BlockSummary[]): void {
    const taken = new Set(listing.filter(({ canonical }) => canonical).map(({ height }) => height))
    for (const block of listing.toSorted((a, b) => a.height - b.height)) {
      // A block above the head that no rival has replaced is only waiting for its votes.
      if (block.canonical) this.abandoned.delete(block.hash)
      else if (taken.has(block.height) || this.abandoned.has(block.parentHash)) {
        this.abandoned.set(block.hash, block)
      }
    }
    for (const hash of [...this.abandoned.keys()].slice(0, -FORK_BLOCKS_KEPT_MAX)) this.abandoned.delete(hash)
  }

  /** Newest first. */
  list(): Fork[] {
    const byTip = new Map<Hash, Fork>()
    for (const block of [...this.abandoned.values()].sort((a, b) => a.height - b.height)) {
      const fork = byTip.get(block.parentHash)
      byTip.delete(block.parentHash)
      byTip.set(block.hash, fork ? [...fork, block] : [block])
    }
    return [...byTip.values()].reverse()
  }
}
