import {
  type BlockRef,
  type Hash,
  type HeldBlock,
  proposalFault,
  required,
  signaturesFault,
  type Verifier,
  ZERO_HASH,
} from '@flexbft/core'
import { contentsFault } from './blocks/contents.js'
import type { BufferedDisk } from './disk/buffered-disk.js'
import { corruption } from './disk/corruption.js'
import { pagesOf } from './disk/pages.js'
import type { StoreInternals } from './internals.js'
import { prefixRange } from './key-range.js'
import type { StateEngine } from './state/engine.js'
import { verifyChunk } from './state/trie/chunks.js'
import type { Audit } from './store.js'

const PAGE_RECORDS = { chain: 32, state: 256 } as const

export async function auditStore(store: StoreInternals, verifier: Verifier): Promise<Audit> {
  let records = 0
  let values = 0
  await readAll(store.chainDisk, () => records++)
  const blocks = auditBlocks(store, verifier)
  await readAll(store.stateDisk, (key) => {
    records++
    if (store.state.namesSettledValue(key)) values++
  })
  records += store.state.verifyFiles()

  const { settled } = store.state
  const state = settled && store.state.at(settled)
  if (settled === undefined || state === undefined) return { records, blocks, stateEntries: undefined }
  if (settled.height > 0 && state.root !== store.blocks.get(settled)?.header.stateRoot) {
    throw corruption('state', `its root is not that of block ${settled.height}`)
  }
  if (store.chain.genesis.params.stateCommitment !== 'merkle')
    return { records, blocks, stateEntries: undefined }

  const stateEntries = auditTrie(store.state, settled, state.root)
  if (stateEntries !== values)
    throw corruption('state', `it lists ${values} keys, but its root covers ${stateEntries}`)
  return { records, blocks, stateEntries }
}

/** Reading a record checks its checksum. */
async function readAll({ disk, name }: BufferedDisk, visit: (key: string) => void): Promise<void> {
  const everything = { from: '\0', to: prefixRange('').to }
  for await (const page of pagesOf(disk, everything, PAGE_RECORDS[name])) for (const [key] of page) visit(key)
}

function auditBlocks({ blocks, epochs }: StoreInternals, verifier: Verifier): number {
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
      const epoch = epochs.at(block.header.epoch)
      const fault = faultOf(blocks, block, epoch?.owns(block.header) ? verifier.inEpoch(epoch) : undefined)
      if (fault !== undefined) throw corruption('chain', `block ${height}: ${fault}`)
      count++
    }
  }
  return count
}

function faultOf(
  { records }: StoreInternals['blocks'],
  block: HeldBlock,
  /** Undefined in an epoch that a fork has left, whose validators the store no longer names. */
  verifier: Verifier | undefined,
): string | undefined {
  const proposal = required(block.proposal, 'the proposal of a block above the genesis')
  const votes = records.votes(block)
  const { view, height, hash, peaks } = block
  return (
    contentsFault(block, {
      proposal,
      votes,
      peaks,
      body: records.body(block),
      outcomes: records.outcomes(block),
    }) ??
    (verifier &&
      (proposalFault(verifier, proposal) ??
        signaturesFault(verifier, votes, () => ({ type: 'vote', block: { view, height, hash } }))))
  )
}

/** Hashes every value up to the root again, and returns their count. */
function auditTrie(engine: StateEngine, block: BlockRef, root: Hash): number {
  let entries = 0
  const missing = root === ZERO_HASH ? [] : [{ path: '', hash: root }]
  for (let part = missing.pop(); part !== undefined; part = missing.pop()) {
    const chunk = engine.chunk(block, part.path)
    const contents = chunk && verifyChunk(part, chunk)
    if (contents === undefined)
      throw corruption('state', `the values under "${part.path}" do not lead to its root`)
    missing.push(...contents.parts)
    entries += contents.values.size
  }
  return entries
}
