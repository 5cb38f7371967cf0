import {
  bodyCodec,
  encode,
  idOf,
  merkleRoot,
  peaksAfter,
  receiptLeaves,
  rootOfPeaks,
  sha256,
  txId,
} from '@flexbft/core'
import { bytes } from './blocks.js'

export function txFor(name) {
  return { nonce: new Uint8Array(16), expiresAtMs: 0, payload: bytes(name) }
}

/** Adds a block of view 1 on the head, whole and signed by validators 0 to 2, and settles as a node does. */
export async function addSignedBlock(store, { signAs }, { writes = new Map(), txs = [], outcome = '' } = {}) {
  const signedByQuorum = (statement) => [0, 1, 2].map((signer) => signAs(signer, statement))
  const parent = store.blocks.head
  const state = store.state.at(parent).stage(writes)
  const body = encode(bodyCodec, { txs, effectChecksums: new Uint8Array(4 * txs.length) })
  const txIds = txs.map(txId)
  const outcomes = [...txs.map(() => outcome), '']
  const header = {
    ...parent.header,
    view: 1,
    height: parent.height + 1,
    parentView: parent.view,
    parentHash: parent.hash,
    timeMs: parent.header.timeMs + 1000,
    txCount: txs.length,
    bodyHash: sha256(body),
    receiptsRoot: merkleRoot(receiptLeaves(txIds, outcomes)),
    stateRoot: state.root,
    ancestorsRoot: rootOfPeaks(peaksAfter(parent)),
  }

  const lock = idOf(parent.header)
  const statuses = parent.height > 0 ? [] : signedByQuorum({ type: 'status', view: 1, lock })
  const proposal = {
    header,
    signature: signAs(1, { type: 'proposal', block: idOf(header) }).signature,
    parentVotes: store.blocks.votes(parent),
    statuses: statuses.map((signed) => ({ lock, ...signed })),
  }
  const block = store.blocks.add(proposal, { body, outcomes })
  store.state.keep(block, { state, txIds })
  store.blocks.addVotes(block, signedByQuorum({ type: 'vote', block: idOf(header) }))
  store.blocks.setHead(block)
  await store.settle(block, true)
  return block
}
