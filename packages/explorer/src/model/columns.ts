import type { Height, replies } from '@flexbft/client'
import type { Fork } from './forks.js'

export interface Column {
  readonly height: Height
  /** How many heights are left out between this column and the one before. */
  readonly skipped: number
  /** The canonical one first. None where the node has pruned them. */
  readonly blocks: readonly replies.BlockSummary[]
}

/** The heights to draw, lowest first: every marked one however old, and the newest in the slots left over. */
export function columnsOf(
  blocks: readonly replies.BlockSummary[],
  marked: readonly Height[],
  slots: number,
): Column[] {
  const heights = new Set(marked)
  for (const { height } of blocks.toSorted((a, b) => b.height - a.height)) {
    if (heights.size < slots) heights.add(height)
  }

  return [...heights]
    .sort((a, b) => a - b)
    .map((height, index, all) => ({
      height,
      skipped: height - (all[index - 1] ?? height - 1) - 1,
      blocks: blocks
        .filter((block) => block.height === height)
        .sort((a, b) => Number(b.canonical) - Number(a.canonical) || b.power - a.power),
    }))
}

/** A fork beside the chain: where the two part, where the fork ends, and then its blocks that hold transactions. */
export function forkColumnsOf(fork: Fork, chain: readonly replies.BlockSummary[], slots: number): Column[] {
  const first = fork[0].height
  const last = first + fork.length - 1
  const blocks = [...fork, ...chain.filter(({ height }) => height >= first - 1 && height <= last)]
  const loaded = blocks.filter(({ txCount }) => txCount > 0)
  const wanted = [first - 1, first, last, ...[...loaded, ...fork].map(({ height }) => height)]
  const known = wanted.filter((height) => blocks.some((block) => block.height === height))
  return columnsOf(blocks, [...new Set(known)].slice(0, slots), 0)
}
