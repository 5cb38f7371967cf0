/**
 * The ancestor accumulator: a Merkle tree whose leaf `h` is the hash of the block at height `h`.
 *
 * Each block keeps the *peaks* of the tree over its ancestors: the roots of its perfect subtrees, smallest
 * first. A proof needs the peaks of blocks between its two ends and of none before them, so a node that
 * has pruned old blocks, or began at a snapshot, can prove all that it still holds.
 */

import type { BlockRef, Header } from '../chain/header.js'
import type { Height } from '../chain/units.js'
import { type Hash, ZERO_HASH } from '../encoding/hash.js'
import { required } from '../required.js'
import { merkleNode, rootFromPath } from './merkle.js'

export interface BlockWithPeaks extends BlockRef {
  readonly peaks: readonly Hash[]
}

/** The peaks that a child of this block has. A block's hash is a leaf as it is: its tag is no node's. */
export function peaksAfter(block: BlockWithPeaks): Hash[] {
  let merged = 0
  for (let count = block.height; count % 2 === 1; count = (count - 1) / 2) merged++
  return [fold(block.hash, block.peaks.slice(0, merged)), ...block.peaks.slice(merged)]
}

export function rootOfPeaks(peaks: readonly Hash[]): Hash {
  const [smallest, ...rest] = peaks
  return smallest === undefined ? ZERO_HASH : fold(smallest, rest)
}

/**
 * The path from the ancestor at `height` to the `ancestorsRoot` of the block at `tipHeight`.
 * `blockAt` gives the blocks of that branch, from `height` to the tip's parent.
 */
export function ancestryPath(
  height: Height,
  tipHeight: Height,
  blockAt: (height: Height) => BlockWithPeaks,
): Hash[] {
  const leftSiblings = [...blockAt(height).peaks]
  const path: Hash[] = []

  for (let size = 1; size < tipHeight; size *= 2) {
    const position = Math.floor(height / size)
    const rightStart = (position + 1) * size
    if (position % 2 === 1) {
      path.push(required(leftSiblings.shift(), 'a peak of the ancestors'))
    } else if (rightStart < tipHeight) {
      const last = blockAt(Math.min(rightStart + size, tipHeight) - 1)
      path.push(fold(last.hash, last.peaks.slice(0, countOnes(last.height - rightStart))))
    }
  }
  return path
}

export function provesAncestry(ancestor: BlockRef, descendant: Header, path: readonly Hash[]): boolean {
  return rootFromPath(ancestor.hash, ancestor.height, descendant.height, path) === descendant.ancestorsRoot
}

function fold(rightmost: Hash, peaksToItsLeft: readonly Hash[]): Hash {
  return peaksToItsLeft.reduce((right, left) => merkleNode(left, right), rightmost)
}

export function countOnes(value: number): number {
  let ones = 0
  for (let rest = value; rest > 0; rest = Math.floor(rest / 2)) ones += rest % 2
  return ones
}
