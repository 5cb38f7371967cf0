import { type BlockRef, type BlockTree, type Descendant, extendsBlock, proveAncestor } from '@flexbft/core'

/** Shows that `block` is `target` or descends from it; undefined if it does not, or once either is pruned. */
export function descendantOf(tree: BlockTree, target: BlockRef, block: BlockRef): Descendant | undefined {
  const header = tree.get(block)?.header
  if (header === undefined || !extendsBlock(tree, block, target)) return undefined

  const path = block.height === target.height ? [] : proveAncestor(tree, block, target.height)
  return path && { header, path }
}
