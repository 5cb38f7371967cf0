/** A node's state at a block is what a plain map makes of that block's branch, so all nodes have the same. */
import { bodyCodec, decode, type Hash, txId } from '@flexbft/core'
import type { SimNode } from '../world/sim-node.js'
import type { Stage } from '../world/stage.js'

/** The head, and the blocks just below it. */
const BLOCKS_CHECKED = 3

/** Keys that the node ever saw written are read too, so that what an abandoned fork left behind shows. */
export function checkState(stage: Stage, node: SimNode): void {
  const { engine } = node
  if (engine === undefined || engine.blocks.baseHeight > 1) return
  const { blocks } = engine
  const expected = new Map<string, string | null>()
  const executed = new Set<Hash>()

  for (let height = 1; height <= blocks.head.height; height++) {
    for (const block of blocks.atHeight(height)) {
      const isCanonical = block.hash === blocks.canonical(height)?.hash
      for (const tx of block.header.txCount === 0
        ? []
        : decode(bodyCodec, blocks.body(block) as Uint8Array).txs) {
        const [key = '', value = ''] = Buffer.from(tx.payload).toString().split('=')
        expected.set(key, isCanonical ? value : (expected.get(key) ?? null))
        if (isCanonical && executed.has(txId(tx)))
          stage.violate('state', `${node.id} executed ${key}=${value} twice`)
        if (isCanonical) executed.add(txId(tx))
      }
    }

    const block = height > blocks.head.height - BLOCKS_CHECKED ? blocks.canonical(height) : undefined
    const state = block && engine.stateAt(block)
    if (block === undefined || state === undefined) continue
    if (state.root !== block.header.stateRoot)
      stage.violate('state', `${node.id} has another state root at block ${height} than its header`)
    for (const [key, value] of expected) {
      const found = engine.query(state, key)
      if (found !== value)
        stage.violate('state', `${node.id} has ${key}=${found} at block ${height}, not ${value}`)
    }
  }
}
