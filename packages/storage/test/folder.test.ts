import { readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { sha256 } from '@flexbft/core'
import { expect, onTestFinished, test } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import { openStore, openStoreCopy, replaceState } from '../src/index.js'
import { bytes, grow, temporaryFolder, text } from './support/blocks.js'
import { addSignedBlock } from './support/signed-chain.js'

const keys = testChain()
const { chain } = keys

async function open(directory, extra = {}) {
  const store = await openStore({ directory, chain, ...extra })
  onTestFinished(() => store.close())
  return store
}

async function newStore() {
  const directory = temporaryFolder()
  const store = await open(directory)
  await store.state.reset(new Map())
  return { directory, store }
}

function contentsOf(folder) {
  return readdirSync(folder, { recursive: true }).map((name) => {
    const stat = statSync(join(folder, name))
    return [name, stat.mtimeMs, stat.isFile() && readFileSync(join(folder, name), 'hex')]
  })
}

function fileIn(folder, extension) {
  return join(
    folder,
    readdirSync(folder).findLast((name) => name.endsWith(extension)),
  )
}

function damage(file, marker) {
  const content = readFileSync(file)
  expect(content.includes(marker)).toBe(true)
  content[content.indexOf(marker)] ^= 1
  writeFileSync(file, content)
}

function failure(code, pattern) {
  return expect.objectContaining({ name: 'StorageError', code, message: expect.stringMatching(pattern) })
}

test.each([
  ['a newer format', { version: 3 }, 'newer-format', /format 3.*upgrade/],
  ['another chain', { version: 1, genesisHash: 'a'.repeat(64) }, 'other-chain', /genesis a{64}/],
  ['a format file without a version', null, 'corrupt', /names no format version/],
])('%s is refused with the folder untouched', async (_, format, code, pattern) => {
  const { directory, store } = await newStore()
  await store.close()
  writeFileSync(join(directory, 'format.json'), JSON.stringify(format))

  const before = contentsOf(directory)
  await expect(open(directory)).rejects.toEqual(failure(code, pattern))
  await expect(replaceState({ directory, chain }, async () => {})).rejects.toEqual(failure(code, pattern))
  expect(contentsOf(directory)).toEqual(before)
})

test('a folder is in use until its store closes', async () => {
  const { directory, store } = await newStore()
  await expect(open(join(directory, '.'))).rejects.toEqual(failure('in-use', /in use/))
  await store.close()
  expect((await open(directory)).state.settled).toEqual({ height: 0, hash: chain.genesisBlock.hash })
})

const runningHashKeys = testChain({ params: { stateCommitment: 'running-hash' } })
const KEY_HASH = Buffer.from(sha256(bytes('key')), 'hex')
const LONG = 'a long value'.repeat(20)

test.each([
  ['a value', keys, 'a short value', '.data', 'a short value'],
  ['a page of the trie', keys, 'a short value', '.trie', KEY_HASH],
  ['a small value under a running hash', runningHashKeys, 'a short value', '.ldb', 'a short value'],
  ['a large value under a running hash', runningHashKeys, LONG, '.values', LONG],
])('damage to %s is reported and not served', async (_, own, value, extension, marker) => {
  const directory = temporaryFolder()
  const store = await open(directory, { chain: own.chain })
  await store.state.reset(new Map())
  const block = await addSignedBlock(store, own, { writes: new Map([['key', bytes(value)]]) })
  await store.close()
  const sound = await open(directory, { chain: own.chain })
  expect(await sound.audit(own.verifier)).toMatchObject({ blocks: 1 })
  await sound.close()
  damage(fileIn(join(directory, 'state'), extension), marker)

  const damaged = await open(directory, { chain: own.chain })
  const reported = failure('corrupt', /the record .* in .*state.* fails its checksum.*db rebuild/)
  expect(() => damaged.state.at(block).get('key')).toThrow(reported)
  expect(() => damaged.state.at(block).scan('', undefined, 5)).toThrow(reported)
  await expect(damaged.audit(own.verifier)).rejects.toEqual(reported)
})

test.each([
  ['damaged', (file) => damage(file, 'the old value'), /\.data fails its checksum/],
  ['cut short', (file) => truncateSync(file, 20), /\.data is missing or cut short/],
  ['deleted', (file) => rmSync(file), /\.data is missing or cut short/],
])('an audit finds a file that only an old height needs to be %s', async (_, harm, pattern) => {
  const { directory, store } = await newStore()
  const first = await addSignedBlock(store, keys, { writes: new Map([['key', bytes('the old value')]]) })
  await store.close()
  const file = fileIn(join(directory, 'state'), '.data')
  const reopened = await open(directory)
  await addSignedBlock(reopened, keys, { writes: new Map([['key', bytes('the new value')]]) })
  await reopened.close()
  harm(file)

  const damaged = await open(directory)
  expect(text(damaged.state.at(damaged.blocks.head).get('key'))).toBe('the new value')
  expect(() => damaged.state.at(first).get('key')).toThrow(failure('corrupt', pattern))
  await expect(damaged.audit(keys.verifier)).rejects.toEqual(failure('corrupt', pattern))
})

test('an audit finds a block whose signatures are wrong', async () => {
  const { store } = await newStore()
  await addSignedBlock(store, keys)
  store.blocks.addVotes(store.blocks.head, [{ signer: 3, signature: '1'.repeat(128) }])
  await store.write()
  await expect(store.audit(keys.verifier)).rejects.toEqual(failure('corrupt', /block 1: .*sign/))
})

test('keys of every length are found, whatever their last byte', async () => {
  const { directory, store } = await newStore()
  const names = [...Array.from({ length: 140 }, (_, length) => length), 2046, 2047, 2048, 5000].flatMap(
    (length) => [`${'k'.repeat(length)}\xff`, '\xfe'.repeat(length + 1)],
  )
  await grow(store, 1, () => ({ writes: new Map(names.map((key) => [key, bytes(key)])) }))
  await store.close()

  const reopened = await open(directory)
  const state = reopened.state.at(reopened.blocks.head)
  expect(names.map((key) => text(state.get(key)))).toEqual(names)
  expect(Object.getPrototypeOf(state.get(names[0]))).toBe(Uint8Array.prototype)
})

test('a copy locks the folder, and writing to it changes no file there', async () => {
  const { directory, store } = await newStore()
  const large = (letter) => ({ writes: new Map([['key', bytes(letter.repeat(500))]]) })
  const first = await addSignedBlock(store, keys, large('a'))
  await store.close()
  // Opening it again turns the logs into tables. The last table is one that a crash cut short.
  await (await open(directory)).close()
  const log = Number.parseInt(basename(fileIn(join(directory, 'state'), '.log')), 10)
  for (const number of [log + 1, log + 2, log + 3])
    writeFileSync(join(directory, 'state', `${String(number).padStart(6, '0')}.ldb`), 'cut short')
  const before = contentsOf(directory)

  const copy = await openStoreCopy({ directory, chain })
  await expect(open(directory)).rejects.toEqual(failure('in-use', /in use/))
  const second = await addSignedBlock(copy, keys, large('b'))
  expect([first, second].map((block) => text(copy.state.at(block).get('key'))[0])).toEqual(['a', 'b'])
  await copy.state.reset(new Map())
  await copy.close()
  expect(contentsOf(directory)).toEqual(before)
})
