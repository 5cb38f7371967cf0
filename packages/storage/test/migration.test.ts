/**
 * The fixtures were written by the first release. Two hold 20 blocks of `scriptedWrites`, with the state from block 8
 * on, and the third a part of the snapshot of block 20.
 */
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { sha256, txId } from '@flexbft/core'
import { expect, onTestFinished, test, vi } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import { diskFailure } from '../src/disk/failure.js'
import { FolderFiles } from '../src/disk/folder-files.js'
import { LevelDisk } from '../src/disk/level-disk.js'
import { openStore, openStoreCopy } from '../src/index.js'
import { temporaryFolder, text } from './support/blocks.js'
import { SCRIPTED_KEYS, scriptedState, scriptedWrites } from './support/scripted-writes.js'
import { addSignedBlock, txFor } from './support/signed-chain.js'

const keys = testChain({ params: { stateCommitment: 'merkle' } })
const { chain } = keys
/** Of the release's proofs of every key at every retained height. */
const RELEASED_PROOFS = '3922ff1712ad2a94f3edd9b3b0082e87b5fceb709044589fdbf03ea0767009fe'
/** Makes the migration take several batches. */
const options = { settleBytes: 1200, stateRetentionBlocks: 12 }

function copyOf(source) {
  const directory = temporaryFolder()
  cpSync(source, directory, { recursive: true })
  return directory
}

const released = (name) => copyOf(join(import.meta.dirname, 'fixtures/format-1', name))
const formatOf = (directory) => JSON.parse(readFileSync(join(directory, 'format.json'), 'utf8')).version
const statesIn = (directory) => readdirSync(directory).filter((name) => name.startsWith('state'))

async function open(directory, extra = {}) {
  const store = await openStore({ directory, chain, options, ...extra })
  onTestFinished(() => store.close())
  return store
}

function expectHeights({ state, blocks }, from, to) {
  expect([state.oldestHeight, state.settled.height]).toEqual([from, to])
  for (let height = from; height <= to; height++) {
    const view = state.at(blocks.canonical(height))
    const expected = new Map(scriptedState(height))
    expect(SCRIPTED_KEYS.map((key) => text(view.get(key)))).toEqual(
      SCRIPTED_KEYS.map((key) => expected.get(key)),
    )
  }
}

function scanOf({ state, blocks }, height) {
  const entries = state.at(blocks.canonical(height)).scan('', undefined, 100)
  return entries.map(([key, value]) => [key, text(value)])
}

test.each(['merkle', 'running-hash'])(
  'a released %s state keeps all of its heights, and goes on',
  async (name) => {
    const own = testChain({ params: { stateCommitment: name } })
    const directory = released(name)
    const said = []
    const store = await open(directory, {
      chain: own.chain,
      log: { info: (_, message) => said.push(message) },
    })
    expect([formatOf(directory), statesIn(directory)]).toEqual([2, ['state']])
    expect(said.join('\n')).toMatch(name === 'merkle' ? /format 1.*\d+ keys.*is migrated$/s : /^$/)

    expectHeights(store, 8, 20)
    for (const height of [8, 13, 20]) expect(scanOf(store, height)).toEqual(scriptedState(height))
    for (const height of [2, 19])
      expect(store.state.at(store.blocks.head).findTx(txId(txFor(`tx ${height}`)))).toMatchObject({ height })

    for (let height = 21; height <= 26; height++)
      await addSignedBlock(store, own, { writes: scriptedWrites(height) })
    expectHeights(store, 14, 26)
    expect(await store.audit(own.verifier)).toMatchObject({ blocks: 26 })
  },
)

test("a copy is migrated in the folder's place, and gives the proofs that the release gave", async () => {
  const directory = released('merkle')
  const copy = await openStoreCopy({ directory, chain, options })
  const heights = Array.from({ length: 13 }, (_, index) => copy.state.at(copy.blocks.canonical(8 + index)))
  const proofs = heights.flatMap((state) => SCRIPTED_KEYS.map((key) => state.prove(key)))
  await copy.close()

  expect(sha256(Buffer.from(JSON.stringify(proofs)))).toBe(RELEASED_PROOFS)
  expect([formatOf(directory), statesIn(directory)]).toEqual([1, ['state']])
})

test('a snapshot that the release began is finished', async () => {
  const source = await open(released('merkle'))
  const { blocks } = source
  const store = await open(released('snapshot'))
  expect(store.snapshots.progress.entryCount).toBeGreaterThan(12)

  for (const part of store.snapshots.progress.missingParts)
    await store.snapshots.addChunk(part, source.snapshots.chunk(blocks.head, part.path))
  const older = Array.from({ length: 19 }, (_, index) => blocks.canonical(19 - index))
  await store.snapshots.addBlocks(
    older.map((block) => ({
      ...block,
      body: blocks.body(block),
      votes: blocks.votes(block),
      outcomes: blocks.outcomes(block),
    })),
  )
  await store.snapshots.finish()
  expect(await store.audit(keys.verifier)).toMatchObject({
    blocks: 20,
    stateEntries: scriptedState(20).length,
  })
})

/** Calls `before` ahead of each write to a database or to a file of the state, until the function returned is called. */
function watchWrites(before) {
  const spies = [
    [LevelDisk.prototype, 'write'],
    [FolderFiles.prototype, 'append'],
  ].map(([prototype, method]) => {
    const original = prototype[method]
    return vi.spyOn(prototype, method).mockImplementation(async function (...given) {
      before()
      return original.apply(this, given)
    })
  })
  const stop = () => {
    for (const spy of spies) spy.mockRestore()
  }
  onTestFinished(stop)
  return stop
}

test('a disk that fills at any write leaves the released folder, to be migrated later', async () => {
  const directory = released('merkle')
  let room = 0
  let failures = 0
  watchWrites(() => {
    if (room-- <= 0 && formatOf(directory) === 1)
      throw diskFailure('state', 'write', new Error('no space left'))
  })

  for (; ; room = ++failures) {
    const result = await open(directory).catch((error) => error)
    if (!(result instanceof Error)) {
      expectHeights(result, 8, 20)
      break
    }
    expect(result.message).toMatch(/stays as it was.*migration.*no space left.*free some space/)
    expect([formatOf(directory), statesIn(directory)]).toEqual([1, ['state']])
  }
  expect(failures).toBeGreaterThan(8)
})

test('a migration that is killed begins again, even once the format has been raised', async () => {
  const directory = released('merkle')
  let writes = 0
  let killed = ''
  const stop = watchWrites(() => {
    if (++writes === 6) killed = copyOf(directory)
  })
  await open(directory)
  stop()
  expect([formatOf(killed), statesIn(killed)]).toEqual([1, ['state', 'state.new']])

  const raised = copyOf(killed)
  cpSync(join(directory, 'format.json'), join(raised, 'format.json'))
  for (const folder of [killed, raised]) expectHeights(await open(folder), 8, 20)
})

test('a damaged state is not migrated, and the error says what to do', async () => {
  const directory = released('merkle')
  const file = join(directory, 'state/000000.values')
  const content = readFileSync(file)
  content[content.lastIndexOf('long at 20')] ^= 1
  writeFileSync(file, content)

  await expect(open(directory)).rejects.toThrow(/fails its checksum.*db rebuild/)
  expect([formatOf(directory), statesIn(directory)]).toEqual([1, ['state']])
})
