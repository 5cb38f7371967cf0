import { type BlockId, type BlockTree, compareRank, idOf, parentOf, type Validator } from '@flexbft/core'
import type { BlockIntake } from '../blocks/intake.js'

/** The block to fetch next, with whatever of its ancestors is missing. */
export function missingBlock(
  validator: Validator,
  tree: BlockTree,
  intake: BlockIntake,
): BlockId | undefined {
  if (intake.isBusy) return undefined
  const lock = validator.record.lock.block
  const header = validator.newestProposal?.header
  const wanted = [lock]

  if (header !== undefined) {
    const newest = idOf(header)
    // A new view may build on another fork than the lock's, whose holders may never answer.
    if (lock.view < newest.view) wanted.unshift(parentOf(header))
    if (compareRank(newest, lock) > 0 && !intake.has(newest.hash)) wanted.splice(1, 0, newest)
  }
  return wanted.find((block) => tree.get(block) === undefined)
}
