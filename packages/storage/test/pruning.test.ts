import { join } from 'node:path'
import { firstRecord, idOf, provesAncestry, provesState } from '@flexbft/core'
import { expect, test } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import { MemoryDisks, openStore, openStoreOn } from '../src/index.js'
import { addBlock, bytes, folderBytes, grow, idFor, temporaryFolder, text, voteOf } from './support/blocks.js'

const { chain } = testChain({ params: { txWindow: '10s' } })
const SHORT = {
  blockRetention: 5,
  stateRetentionBlocks: 5,
  settleBlocks: 2,
  txGenerationSize: 8,
  prunedAncestryBlocks: 50,
}

async function inMemory(options) {
  const disks = new MemoryDisks()
  const store = await openStoreOn({ disks, chain, options })
  await store.state.reset(new Map())
  return { disks, store }
}

/** Overwrites one key, adds one and deletes one. */
const churn = (height) => ({
  writes: new Map([
    ['busy', bytes(`${height}`)],
    [`key${height}`, bytes('value')],
    [`key${height - 3}`, null],
  ]),
  txIds: [idFor(height)],
})

test.each([
  ['the window behind the oldest state', SHORT, 84],
  ['the block retention', { ...SHORT, blockRetention: 40 }, 60],
  ['the state retention', { ...SHORT, stateRetentionBlocks: 60 }, 29],
  ['everything, in an archive', { ...SHORT, blockRetention: 'archive' }, 1],
])('pruning keeps %s', async (_, options, baseHeight) => {
  const { store } = await inMemory(options)
  await grow(store, 100, churn)
  const { blocks, state } = store

  expect(blocks.baseHeight).toBe(baseHeight)
  expect(text(blocks.body(blocks.canonical(baseHeight)))).toBe('body')
  expect(state.at(blocks.head).findHeldTx(idFor(baseHeight))).toMatchObject({ height: baseHeight, index: 0 })
  expect(state.oldestHeight).toBe(100 - options.stateRetentionBlocks)
  expect(state.at(blocks.canonical(state.oldestHeight - 1))).toBeUndefined()
})

test('the number of records levels off, side forks and the transaction index included', async () => {
  const { disks, store } = await inMemory(SHORT)
  const countAfter = async (blocks) => {
    for (let added = 0; added < blocks; added += 2) {
      addBlock(store, store.blocks.head, { ...churn(store.blocks.head.height + 1), view: 9 })
      await grow(store, 2, churn)
    }
    return disks.chain.entries.size + disks.state.entries.size
  }
  const early = await countAfter(80)
  expect(await countAfter(400)).toBeLessThan(early + 10)
})

test('history is given up early when it passes its size', async () => {
  const { store } = await inMemory({ settleBlocks: 2, stateHistoryBytesMax: 100_000 })
  await grow(store, 40, () => ({ writes: new Map([['key', new Uint8Array(10_000)]]) }))
  expect(store.state.oldestHeight).toBe(31)
})

test('a key written in every block is read and proved far back', async () => {
  const { store } = await inMemory({})
  await grow(store, 700, churn)
  for (const height of [1, 255, 256, 257, 511, 600]) {
    const block = store.blocks.canonical(height)
    const proof = store.state.at(block).prove('busy')
    expect(provesState(block.header.stateRoot, bytes('busy'), bytes(`${height}`), proof)).toBe(true)
  }
})

test('what the signing record names stays known, and pruned blocks are proved to be ancestors', async () => {
  const { store } = await inMemory(SHORT)
  const old = []
  const remember = () => {
    old.push(store.blocks.head)
  }
  await grow(store, 100, remember)
  const signed = store.blocks.head
  await store.write({ ...firstRecord(chain), lastVote: { block: idOf(signed.header), ...voteOf(0) } })
  await grow(store, 150, remember)

  const { head, baseHeight } = store.blocks
  expect(store.blocks.hashAt(head, 100)).toBe(signed.hash)
  expect(store.blocks.hashAt(head, 101)).toBeUndefined()
  for (const block of old.slice(baseHeight - 50)) {
    expect(provesAncestry(block, head.header, store.snapshots.ancestry(block, head))).toBe(true)
  }
  expect(store.snapshots.ancestry(old[10], head)).toBeUndefined()
  expect(store.snapshots.ancestry({ ...old[220], hash: idFor('a fork') }, head)).toBeUndefined()
})

test.each([
  ['small', 20_000],
  ['large', 40_000],
])('pruning %s blocks and old state frees the disk, and loses nothing live', async (_, bodyBytes) => {
  const directory = temporaryFolder()
  const options = { ...SHORT, settleBlocks: 4, reclaimBytes: 400_000 }
  let store = await openStore({ directory, chain, options })
  await store.state.reset(new Map())
  const lasting = (height) => bytes(`${height}`.padEnd(200, '.'))
  await grow(store, 400, (height) => ({
    body: new Uint8Array(bodyBytes),
    writes: new Map([
      ['busy', new Uint8Array(20_000)],
      [`lasting${height}`, lasting(height)],
    ]),
  }))
  await store.close()

  expect(folderBytes(join(directory, 'chain'))).toBeLessThan((400 * bodyBytes) / 3)
  expect(folderBytes(join(directory, 'state'))).toBeLessThan((400 * 20_000) / 3)
  store = await openStore({ directory, chain, options })
  const state = store.state.at(store.blocks.head)
  for (let height = 1; height <= 400; height++) {
    const key = `lasting${height}`
    expect(provesState(state.root, bytes(key), lasting(height), state.prove(key))).toBe(true)
  }
  expect(store.blocks.body(store.blocks.canonical(store.blocks.baseHeight))).toHaveLength(bodyBytes)
  await store.close()
})
