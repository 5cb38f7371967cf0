/** An honest validator votes, and gives final votes, only for blocks that it has executed in one of its runs. */
import { type Hash, type Height, idOf } from '@flexbft/core'
import type { SimNode } from '../world/sim-node.js'
import { type Stage, showStatement } from '../world/stage.js'

export function watchVotes(stage: Stage, node: SimNode): void {
  const executed = new Set<Hash>()
  /** A block that is built has no hash until its proposal is signed. */
  let builtHeight: Height | undefined
  node.events.on('validated', (header) => executed.add(idOf(header).hash))
  node.events.on('built', (height) => {
    builtHeight = height
  })

  node.events.on('signed', (statement) => {
    if (statement.type === 'proposal') {
      // A tail block has nothing to execute.
      if (statement.block.height === builtHeight || stage.setup.epochs) executed.add(statement.block.hash)
      builtHeight = undefined
    } else if (statement.type === 'vote' || statement.type === 'final') {
      const isTail =
        statement.type === 'vote' && node.store?.epochs.tailBlock(statement.block.hash)?.block.header.tailOf
      if (!executed.has(statement.block.hash) && !isTail)
        stage.violate('unchecked-vote', `${node.id} ${showStatement(statement)}, which it never executed`)
    }
  })
}
