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
      if (statement.block.height === builtHeight) executed.add(statement.block.hash)
      builtHeight = undefined
    } else if (statement.type === 'vote' || statement.type === 'final') {
      if (!executed.has(statement.block.hash))
        stage.violate('unchecked-vote', `${node.id} ${showStatement(statement)}, which it never executed`)
    }
  })
}
