/** What only a state of many keys shows. */
import { provesState, ZERO_HASH } from '@flexbft/core'
import { expect, test } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import { MemoryDisks, openStoreOn } from '../src/index.js'
import { verifyChunk } from '../src/state/trie/chunks.js'
import { addBlock, bytes, grow, text } from './support/blocks.js'
import { DEEP_KEYS, merkleRootOf, randomFrom } from './support/reference.js'

const { chain } = testChain()
const numbered = (count) => Array.from({ length: count }, (_, index) => `key${index}`)
const writesOf = (keys, value) => new Map(keys.map((key) => [key, value === null ? null : bytes(value)]))
const fileBytes = ({ state }) =>
  [...state.files.contents.values()].reduce((sum, file) => sum + file.length, 0)

async function newStore(options, genesis = new Map()) {
  const disks = new MemoryDisks()
  const store = await openStoreOn({ disks, chain, options })
  await store.state.reset(genesis)
  return { disks, store }
}

/** The whole state through its chunks, each checked against the hash above it. */
function download(store, block) {
  const values = new Map()
  const paths = []
  const missing = [{ path: '', hash: block.header.stateRoot }]
  for (const part of missing) {
    const contents = verifyChunk(part, store.snapshots.chunk(block, part.path))
    paths.push(part.path)
    missing.push(...contents.parts)
    for (const [key, value] of contents.values) values.set(key, text(value))
  }
  return { values, paths }
}

test.each([
  ['no', 0],
  ['a little', 30_000],
  ['enough', 1e7],
])(
  'with %s memory, a trie that grows, is swept and shrinks has every retained height',
  async (_, cacheBytes) => {
    const random = randomFrom(cacheBytes)
    const keys = [...numbered(1500), ...DEEP_KEYS]
    const { store } = await newStore({
      trieCacheBytes: cacheBytes,
      valueCacheBytes: cacheBytes,
      stateRetentionBlocks: 20,
      settleBlocks: 3,
      reclaimBytes: 0,
    })

    const states = [new Map()]
    for (let height = 1; height <= 120; height++) {
      const some = Array.from({ length: [1, 3, 10, 150][random(4)] }, () => keys[random(keys.length)])
      const writes = writesOf(some, random(4) === 0 ? null : `at ${height}`)
      if (height === 10) for (const key of keys) writes.set(key, bytes('all'))
      if (height === 100) for (const key of keys.slice(40)) writes.set(key, null)
      await grow(store, 1, () => ({ writes }))
      const values = new Map([...states.at(-1), ...[...writes].map(([key, value]) => [key, text(value)])])
      states.push(new Map([...values].filter(([, value]) => value !== null)))
      if (height % 20 !== 0) continue

      const block = store.blocks.canonical(Math.max(10, store.state.oldestHeight))
      const expected = states[block.height]
      expect(block.header.stateRoot).toBe(merkleRootOf(expected))
      expect([...download(store, block).values].sort().join()).toBe([...expected].sort().join())
      for (const key of [...some.slice(0, 10), DEEP_KEYS[0], 'absent']) {
        const value = expected.has(key) ? bytes(expected.get(key)) : undefined
        expect(provesState(block.header.stateRoot, bytes(key), value, store.state.at(block).prove(key))).toBe(
          true,
        )
      }
    }
    expect(store.blocks.head.header.stateRoot).toBe(merkleRootOf(states.at(-1)))
  },
)

test('a chunk has at most 1,024 entries and 1 MiB, unless it is one entry', async () => {
  const { store } = await newStore({})
  const pathsWith = (writes) => download(store, addBlock(store, store.blocks.head, { writes })).paths

  expect(pathsWith(writesOf(numbered(1024), 'v'))).toEqual([''])
  expect(pathsWith(writesOf(numbered(1025), 'v'))).toHaveLength(17)
  expect(pathsWith(writesOf(DEEP_KEYS.slice(0, 1), 'v'.repeat(2 ** 20)))).toEqual([''])
  const deep = pathsWith(writesOf(DEEP_KEYS.slice(0, 2), 'v'.repeat(2 ** 19)))
  expect(deep.map((path) => path.length)).toEqual([0, 1, 2, 3, 4, 5, 5])

  const block = addBlock(store, store.blocks.head, { writes: writesOf(DEEP_KEYS.slice(0, 2), 'v') })
  for (const path of ['x', `${deep.at(-1)}0`, '0'.repeat(65)])
    expect(store.snapshots.chunk(block, path)).toBeUndefined()
})

test('staging changes nothing, and a block on a dropped fork leaves the others as they were', async () => {
  const { disks, store } = await newStore({ settleBytes: 1000 }, writesOf(numbered(300), 'first'))
  const genesis = store.blocks.head
  const before = fileBytes(disks)
  store.state.at(genesis).stage(writesOf(numbered(300), 'staged'))
  await grow(store, 1)
  await store.settle(store.blocks.head, true)
  expect(fileBytes(disks)).toBe(before)

  addBlock(store, genesis, { view: 2, writes: writesOf(numbered(300), 'dropped') })
  await store.settle(store.blocks.head, true)
  // It has left the memory, though the state did not move.
  expect(fileBytes(disks)).toBeGreaterThan(before)
  expect(new Set(download(store, store.blocks.head).values.values())).toEqual(new Set(['first']))
})

test('the logs level off under overwrites, and empty with the state even if no more is written', async () => {
  const keys = numbered(600)
  const options = { stateRetentionBlocks: 4, settleBlocks: 1, reclaimBytes: 0 }
  const { disks, store } = await newStore(options, writesOf(keys, 'v'.repeat(100)))
  const liveBytes = fileBytes(disks)

  let most = 0
  for (let height = 1; height <= 300; height++) {
    // Half of the keys never change, and so must be moved.
    const first = (height * 10) % 300
    await grow(store, 1, () => ({ writes: writesOf(keys.slice(first, first + 10), 'w'.repeat(100)) }))
    most = Math.max(most, fileBytes(disks))
  }
  expect(most).toBeLessThan(5 * liveBytes)
  expect(disks.state.files.contents.size).toBeLessThan(30)
  expect(download(store, store.blocks.head).values.size).toBe(600)

  await grow(store, 1, () => ({ writes: writesOf(keys, null) }))
  await grow(store, 16)
  expect([store.blocks.head.header.stateRoot, fileBytes(disks)]).toEqual([ZERO_HASH, 0])
  expect([...disks.state.entries.keys()].filter((key) => /^[jkx]/.test(key))).toEqual([])
})
