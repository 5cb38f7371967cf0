import type { Hash } from '../encoding/hash.js'
import type { Proposal } from '../messages/types.js'
import type { BlockWithPeaks } from '../proofs/ancestry.js'
import { ancestryPath } from '../proofs/ancestry.js'
import { required } from '../required.js'
import type { BlockId, BlockRef, Header } from './header.js'
import type { Height } from './units.js'

/** A block that this node has checked in full, on top of all its ancestors. */
export interface HeldBlock extends BlockId, BlockWithPeaks {
  readonly header: Header
  /** Null for the genesis block alone. */
  readonly proposal: Proposal | null
}

/** Read access to the blocks that a node holds, on every fork. */
export interface BlockTree {
  get(block: BlockRef): HeldBlock | undefined
  /** The hash at `height` on the branch that ends in `tip`; undefined above the tip, or when it is not known. */
  hashAt(tip: BlockRef, height: Height): Hash | undefined
}

/** Whether `block` is known to be `ancestor` or to descend from it. */
export function extendsBlock(tree: BlockTree, block: BlockRef, ancestor: BlockRef): boolean {
  return tree.hashAt(block, ancestor.height) === ancestor.hash
}

export function ancestorAt(tree: BlockTree, tip: BlockRef, height: Height): HeldBlock | undefined {
  const hash = tree.hashAt(tip, height)
  return hash === undefined ? undefined : tree.get({ height, hash })
}

/** The path from the ancestor at `height` to `tip`'s `ancestorsRoot`; undefined once that ancestor is pruned. */
export function proveAncestor(tree: BlockTree, tip: BlockRef, height: Height): Hash[] | undefined {
  if (ancestorAt(tree, tip, height) === undefined) return undefined
  return ancestryPath(height, tip.height, (at) =>
    required(ancestorAt(tree, tip, at), 'a block between two held ones'),
  )
}
