/** A node's state at a block is what a plain map makes of that block's branch, so all nodes have the same. */
import { bodyCodec, decode, type Hash, type Header, required, type Tx, txId } from '@flexbft/core'
import type { SimNode } from '../world/sim-node.js'
import type { Stage } from '../world/stage.js'

/** The head, and the blocks just below it. */
const BLOCKS_CHECKED = 3

/** Keys that the node ever saw written are read too, so that what an abandoned fork left behind shows. */
export function checkState(stage: Stage, node: SimNode): void {
  const { engine } = node
  if (engine === undefined) return
  const { blocks } = engine
  const expected = new Map<string, string | null>()
  const executed = new Set<Hash>()

  const apply = (txs: readonly Tx[], isCanonical: boolean): void => {
    for (const tx of txs) {
      const [key = '', value = ''] = Buffer.from(tx.payload).toString().split('=')
      expected.set(key, isCanonical ? value : (expected.get(key) ?? null))
      if (isCanonical && executed.has(txId(tx)))
        stage.violate('state', `${node.id} executed ${key}=${value} twice`)
      if (isCanonical) executed.add(txId(tx))
    }
  }

  if (blocks.baseHeight > 1) {
    const earlier = txsBefore(stage, blocks.canonical(blocks.baseHeight)?.header)
    if (earlier === undefined) {
      stage.violate(
        'state',
        `the chain of ${node.id} begins on a block that was never sent or never executed`,
      )
      return
    }
    // Which forks the node once held is not known, so the keys of all are read.
    apply(stage.bodies.allTxs(), false)
    apply(earlier, true)
  }

  for (let height = blocks.baseHeight; height <= blocks.head.height; height++) {
    for (const block of blocks.atHeight(height)) {
      if (block.header.txCount === 0) continue
      const { txs } = decode(bodyCodec, required(blocks.body(block), "a held block's body"))
      apply(txs, block.hash === blocks.canonical(height)?.hash)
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

/** The transactions of a block's ancestors, oldest first, from the run's own record. */
function txsBefore({ transcript, bodies }: Stage, header: Header | undefined): Tx[] | undefined {
  const lists: (readonly Tx[])[] = []
  for (let at = header; at !== undefined; ) {
    if (at.height === 1) return lists.reverse().flat()
    at = transcript.headers.get(at.parentHash)
    const txs = at && (at.txCount === 0 ? [] : bodies.txsOf(at.bodyHash))
    if (txs === undefined) break
    lists.push(txs)
  }
  return undefined
}
