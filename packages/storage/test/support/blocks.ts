import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { peaksAfter, rootOfPeaks, sha256 } from '@flexbft/core'
import { onTestFinished } from 'vitest'

export const bytes = (text) => new Uint8Array(Buffer.from(text, 'latin1'))
export const text = (value) => value && Buffer.from(value).toString('latin1')
export const idFor = (name) => sha256(bytes(String(name)))
export const voteOf = (signer) => ({ signer, signature: String(signer % 10).repeat(128) })

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'flexbft-storage-'))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

export function folderBytes(folder) {
  const files = readdirSync(folder, { recursive: true }).map((name) =>
    statSync(join(folder, name), { throwIfNoEntry: false }),
  )
  return files.reduce((sum, file) => sum + (file?.isFile() ? file.size : 0), 0)
}

/** Adds a child of `parent` and keeps its state. The store checks no signature, so there are none. */
export function addBlock(store, parent, contents = {}) {
  const { writes = new Map(), txIds = [], body = bytes('body'), view = 1, afterMs = 1000 } = contents
  const state = store.state.at(parent).stage(writes)
  const header = {
    ...parent.header,
    view,
    height: parent.height + 1,
    parentView: parent.view,
    parentHash: parent.hash,
    timeMs: parent.header.timeMs + afterMs,
    txCount: txIds.length,
    bodyHash: sha256(body),
    stateRoot: state.root,
    ancestorsRoot: rootOfPeaks(peaksAfter(parent)),
  }
  const proposal = { header, signature: '0'.repeat(128), parentVotes: [], statuses: [] }
  const block = store.blocks.add(proposal, {
    body,
    outcomes: [...txIds.map(() => ''), `["é${header.height}",[]]`],
  })
  store.state.keep(block, { state, txIds })
  return block
}

/** Adds blocks on the head, settling as a node does. */
export async function grow(store, count, contentsAt = () => ({})) {
  for (let added = 0; added < count; added++) {
    const { head } = store.blocks
    store.blocks.setHead(addBlock(store, head, contentsAt(head.height + 1)))
    await store.write()
    await store.settle(store.blocks.head)
  }
}
