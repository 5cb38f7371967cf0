import type { Hash, Height, replies } from '@flexbft/client'

export const FORK_BLOCKS_KEPT_MAX = 500

/** Blocks that the chain has left behind, lowest first, each the parent of the next. */
export type Fork = readonly [replies.BlockSummary, ...replies.BlockSummary[]]

/** How many of a fork's blocks `quorum:power` had committed: all up to the last that has a child in its view, with those votes for both. */
export function committedIn(fork: Fork, power: number): number {
  const isCommitted = (block: replies.BlockSummary, index: number): boolean => {
    const child = fork[index + 1]
    return child?.view === block.view && Math.min(block.power, child.power) >= power
  }
  return fork.findLastIndex(isCommitted) + 1
}

/** Remembers the abandoned blocks of every listing, since they soon drop out of the newest. */
export class Forks {
  private readonly abandoned = new Map<Hash, replies.BlockSummary>()
  private readonly canonical = new Map<Height, replies.BlockSummary>()

  /** Says whether a block at the listing's lowest height is newly abandoned, so that its fork may begin lower still. */
  note(listing: readonly replies.BlockSummary[]): boolean {
    const lowest = Math.min(...listing.map(({ height }) => height))
    const unknown = listing.filter(({ height, hash }) => height === lowest && !this.abandoned.has(hash))
    const taken = new Set(listing.filter(({ canonical }) => canonical).map(({ height }) => height))
    for (const block of listing.toSorted((a, b) => a.height - b.height)) {
      // A block above the head that no rival has replaced is only waiting for its votes.
      if (block.canonical) this.abandoned.delete(block.hash)
      else if (taken.has(block.height) || this.abandoned.has(block.parentHash)) {
        this.abandoned.set(block.hash, block)
      }
    }
    for (const hash of [...this.abandoned.keys()].slice(0, -FORK_BLOCKS_KEPT_MAX)) this.abandoned.delete(hash)

    const heights = new Set([...this.abandoned.values()].flatMap(({ height }) => [height - 1, height]))
    for (const block of listing) if (block.canonical) this.canonical.set(block.height, block)
    for (const [height, { hash }] of this.canonical) {
      if (!heights.has(height) || this.abandoned.has(hash)) this.canonical.delete(height)
    }
    return unknown.some(({ hash }) => this.abandoned.has(hash))
  }

  /** The chain's blocks at the heights of the abandoned ones and of their parents. */
  beside(): replies.BlockSummary[] {
    return [...this.canonical.values()]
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
