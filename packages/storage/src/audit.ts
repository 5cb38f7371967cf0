import {
  type HeldBlock,
  type Proposal,
  proposalFault,
  signaturesFault,
  type Verifier,
  ZERO_HASH,
} from '@flexbft/core'
import { contentsFault } from './blocks/contents.js'
import type { BufferedDisk } from './disk/buffered-disk.js'
import { corruption } from './disk/corruption.js'
import { keyAfter, prefixRange } from './ordered.js'
import type { Parts } from './parts.js'
import { chunkOf, openChunk } from './snapshot/chunks.js'
import type { LayeredState } from './state/state-view.js'
import { isNewestValue } from './state/values.js'
import type { Audit } from './store.js'

const PAGE_RECORDS = { chain: 32, state: 256 } as const

export async function auditStore(parts: Parts, verifier: Verifier): Promise<Audit> {
  let records = 0
  let values = 0
  await readAll(parts.chainDisk, () => records++)
  const blocks = auditBlocks(parts, verifier)
  await readAll(parts.stateDisk, (key, record) => {
    records++
    if (isNewestValue(key, record)) values++
  })

  const { settled } = parts.state
  const state = settled && parts.state.at(settled)
  if (settled === undefined || state === undefined) return { records, blocks, stateEntries: undefined }
  if (settled.height > 0 && state.root !== parts.blocks.get(settled)?.header.stateRoot) {
    throw corruption('state', `its root is not that of block ${settled.height}`)
  }
  if (parts.chain.genesis.params.stateCommitment !== 'merkle')
    return { records, blocks, stateEntries: undefined }

  const stateEntries = auditTrie(state)
  if (stateEntries !== values)
    throw corruption('state', `it has ${values} values, but its root covers ${stateEntries}`)
  return { records, blocks, stateEntries }
}

/** Reading a record checks its checksum. */
async function readAll(
  { disk, name }: BufferedDisk,
  visit: (key: string, record: Uint8Array) => void,
): Promise<void> {
  const { to } = prefixRange('')
  for (let from = '\0'; ; ) {
    const page = await disk.read({ from, to }, PAGE_RECORDS[name])
    if (page.length === 0) return
    for (const [key, record] of page) {
      visit(key, record)
      from = keyAfter(key)
    }
  }
}

function auditBlocks({ blocks }: Parts, verifier: Verifier): number {
  let count = 0
  for (
    let height = blocks.baseHeight;
    height <= blocks.head.height || blocks.atHeight(height).length > 0;
    height++
  ) {
    const parentHash = blocks.canonical(height)?.header.parentHash
    if (parentHash !== undefined && parentHash !== blocks.hashAt(blocks.head, height - 1)) {
      throw corruption('chain', `block ${height} does not follow block ${height - 1}`)
    }
    for (const block of blocks.atHeight(height)) {
      const fault = faultOf(blocks, block, verifier)
      if (fault !== undefined) throw corruption('chain', `block ${height}: ${fault}`)
      count++
    }
  }
  return count
}

function faultOf({ shelf }: Parts['blocks'], block: HeldBlock, verifier: Verifier): string | undefined {
  const proposal = block.proposal as Proposal
  const votes = shelf.votes(block)
  const { view, height, hash, peaks } = block
  return (
    contentsFault(block, {
      proposal,
      votes,
      peaks,
      body: shelf.body(block),
      outcomes: shelf.outcomes(block),
    }) ??
    proposalFault(verifier, proposal) ??
    signaturesFault(verifier, votes, () => ({ type: 'vote', block: { view, height, hash } }))
  )
}

/** Hashes every value up to the root again, and returns their count. */
function auditTrie(state: LayeredState): number {
  let entries = 0
  const missing = state.root === ZERO_HASH ? [] : [{ path: '', hash: state.root }]
  for (let part = missing.pop(); part !== undefined; part = missing.pop()) {
    const chunk = chunkOf(state, part.path)
    const opened = chunk && openChunk(part, chunk)
    if (opened === undefined)
      throw corruption('state', `the values under "${part.path}" do not lead to its root`)
    missing.push(...opened.parts)
    entries += opened.values.size
  }
  return entries
}
