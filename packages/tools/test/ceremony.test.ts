import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Chain, parseGenesis, signedBytes } from '@flexbft/core'
import { peerIdOfSeed } from '@flexbft/network'
import { homePaths, writeKeyFile } from '@flexbft/node/home'
import { afterEach, beforeEach, expect, test } from 'vitest'
import { readEntries } from '../src/ceremony/entries.js'
import { signEntry, signedBytesOf } from '../src/ceremony/entry.js'
import { settingsOfEntries } from '../src/ceremony/join.js'

const seed = (number) => new Uint8Array(32).fill(number)
const addressOf = (number) => `/ip4/192.0.2.${number}/tcp/7701/p2p/${peerIdOfSeed(seed(100 + number))}`
const entryOf = (name, number, changes = {}) =>
  signEntry({ chainId: 'main', name, power: 1, addresses: [addressOf(number)], ...changes }, seed(number))

const [ada, bob, cy] = [entryOf('ada', 1), entryOf('bob', 2), entryOf('cy', 3)]
let folder = ''

beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'flexbft-test-'))
})
afterEach(() => rmSync(folder, { recursive: true }))

function saved(...entries) {
  const path = mkdtempSync(join(folder, 'entries'))
  for (const [index, entry] of entries.entries())
    writeFileSync(join(path, `${index}.json`), JSON.stringify(entry))
  return [path]
}

function genesisOf(...entries) {
  const validators = entries.map(({ name, publicKey, power }) => ({ name, publicKey, power }))
  return parseGenesis({
    version: 1,
    chainId: 'main',
    time: '2030-01-01T00:00:00Z',
    validators,
    app: { name: 'kv' },
  })
}

function homeOf(number) {
  const paths = homePaths(join(folder, `home${number}`))
  writeKeyFile(paths.validatorKey, 'validator', seed(number))
  writeKeyFile(paths.identityKey, 'identity', seed(100 + number))
  return paths.root
}

test('the signed bytes of version 1 are fixed, and no consensus message begins like them', () => {
  const { signature, ...content } = entryOf('ada', 1, { addresses: [] })
  const bytes = Buffer.from(signedBytesOf(content))
  expect(bytes.toString()).toBe(
    `flexbft-entry\0{"addresses":[],"chainId":"main","name":"ada","power":1,"publicKey":"${ada.publicKey}","version":1}`,
  )
  const link = signedBytes(new Chain(genesisOf(ada)).genesisHash, { type: 'link', peerId: 'x' })
  expect(Buffer.from(link.subarray(0, 8))).not.toEqual(bytes.subarray(0, 8))
})

test('the order of the files does not change the order of the entries', () => {
  expect(readEntries(saved(cy, ada, bob), 'main')).toEqual([ada, bob, cy])
})

test('an entry is the same in UTF-16, with CRLF, another key order and upper-case hex', () => {
  const respelled = Object.fromEntries(
    Object.entries({ ...ada, signature: ada.signature.toUpperCase() }).reverse(),
  )
  const path = join(folder, 'ada.json')
  writeFileSync(path, `\ufeff${JSON.stringify(respelled, null, 4).replaceAll('\n', '\r\n')}`, 'utf16le')
  expect(readEntries([path], 'main')).toEqual([ada])
})

test('an accent is the same however a system stores it', () => {
  const entry = entryOf('Zoë', 1, { chainId: 'café' })
  const decomposed = JSON.parse(JSON.stringify(entry).normalize('NFD'))
  expect(readEntries(saved(decomposed), decomposed.chainId)).toEqual([entry])
})

test.each([
  ['a raised power', { ...bob, power: 9 }, /1.json: the entry of "bob" is forged/],
  ['another name', { ...bob, name: 'eve' }, /"eve" is forged/],
  ['another address', { ...bob, addresses: [addressOf(9)] }, /"bob" is forged/],
  ["someone else's key", { ...bob, publicKey: cy.publicKey }, /"bob" is forged/],
  ['a relabelled chain', { ...entryOf('bob', 2, { chainId: 'test' }), chainId: 'main' }, /"bob" is forged/],
  ['another chain', entryOf('bob', 2, { chainId: 'test' }), /"bob" is for the chain "test", not "main"/],
  ['zero power', entryOf('bob', 2, { power: 0 }), /"bob" has power 0/],
  ['a weak key', { ...bob, publicKey: `01${'00'.repeat(31)}` }, /"bob" has a key that is a weak key/],
  ['a repeated key', entryOf('bob', 1), /0.json and .*1.json: "ada" and "bob" have the same key/],
  ['a repeated name', entryOf('Ada', 2), /two validators are named "Ada"/],
  ['a later version', { ...bob, version: 2 }, /1.json: version: expected 1/],
  ['an unknown key', { ...bob, powre: 2 }, /powre: unknown key; did you mean "power"/],
])('an entry with %s is refused', (_, entry, message) => {
  expect(() => readEntries(saved(ada, entry), 'main')).toThrow(message)
})

test('an empty folder is refused', () => {
  mkdirSync(join(folder, 'none'))
  expect(() => readEntries([join(folder, 'none')], 'main')).toThrow(/holds no .json file/)
})

test.each([
  [[ada, bob, cy], /lists "cy", who has no entry/],
  [[ada], /leaves out the key of "bob"/],
  [[ada, { ...bob, power: 2 }], /gives "bob" power 2, and its entry 1/],
  [[ada, { ...bob, name: 'eve' }], /calls "bob" "eve"/],
])('an operator refuses a genesis that differs from the entries (%#)', async (listed, message) => {
  await expect(settingsOfEntries(homeOf(1), genesisOf(...listed), saved(ada, bob))).rejects.toThrow(message)
})

test('an operator whose key was left out is told so', async () => {
  await expect(settingsOfEntries(homeOf(3), genesisOf(ada, bob), saved(ada, bob))).rejects.toThrow(
    /in none of the entries/,
  )
})

test('a validator dials the others, one behind a sentry only that, and an observer all', async () => {
  const hidden = entryOf('bob', 2, { addresses: [addressOf(9)] })
  const p2pOf = async (home) =>
    (await settingsOfEntries(home, genesisOf(ada, hidden), saved(ada, hidden))).p2p

  expect(await p2pOf(homeOf(1))).toEqual({
    peers: [addressOf(9)],
    announce: ['/ip4/192.0.2.1/tcp/7701'],
    listen: ['/ip4/0.0.0.0/tcp/7701'],
  })
  expect(await p2pOf(homeOf(2))).toEqual({ peers: [addressOf(9)], configured_peers_only: true })
  expect(await p2pOf(join(folder, 'new'))).toEqual({ peers: [addressOf(1), addressOf(9)] })
})
