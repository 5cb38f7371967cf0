import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { Chain } from '@flexbft/core'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import {
  readGenesisFile,
  readJsonFile,
  readTomlFile,
  writeFileAtomic,
  writeFolderAtomic,
} from '../src/files/index.js'
import { OperatorError } from '../src/text/index.js'
import { scratchFile, scratchFolder } from './support/scratch.js'

const { chain } = testChain({ chainId: 'Zürich' })
const genesisText = JSON.stringify(chain.genesis, undefined, 2)
const utf16be = (text) => Buffer.from(text, 'utf16le').swap16()

describe.each([
  ['UTF-8 with a mark', (text) => `\ufeff${text}`],
  ['two marks', (text) => `\ufeff\ufeff${text}`],
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['CR', (text) => text.replaceAll('\n', '\r')],
  [
    'UTF-16LE with a mark and CRLF',
    (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  ],
  ['UTF-16LE without a mark', (text) => Buffer.from(text, 'utf16le')],
  ['UTF-16BE with a mark', (text) => utf16be(`\ufeff${text}`)],
  ['UTF-16BE without a mark', utf16be],
])('a file saved as %s', (_, save) => {
  test('is the same genesis', () => {
    const genesis = readGenesisFile(scratchFile('genesis.json', save(genesisText)))
    expect(new Chain(genesis).genesisHash).toBe(chain.genesisHash)
  })

  test('is the same TOML', () => {
    const path = scratchFile('config.toml', save('# Réglages\n[app]\nmodule = "mon café/app.ts"\n'))
    expect(readTomlFile(path)).toEqual({ app: { module: 'mon café/app.ts' } })
  })
})

describe('a genesis file', () => {
  const edited = (edit) => {
    const genesis = JSON.parse(genesisText)
    edit(genesis)
    return JSON.stringify(genesis)
  }

  test('may have its keys in any order, comments and trailing commas', () => {
    const reversed = JSON.stringify(Object.fromEntries(Object.entries(chain.genesis).reverse()))
    const path = scratchFile('genesis.json', `// agreed on Monday\n${reversed.slice(0, -1)},}`)
    expect(new Chain(readGenesisFile(path)).genesisHash).toBe(chain.genesisHash)
  })

  test.each([
    ['', ' is empty; expected JSON'],
    ['{\n"version": 1\n"chainId": "a"}', ', line 3: expected a comma'],
    ['{\nversion: 1}', ', line 2: expected JSON, with keys and text in straight double quotes'],
    ['{"quorum": 3,\n\n"quo\\u0072um": 4}', ', line 3: the key "quorum" appears twice; keep one'],
    [Buffer.from(genesisText, 'latin1'), ', line 3: not UTF-8 text; save the file as UTF-8'],
    [Buffer.from([0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0]), ' is in UTF-32; save it as UTF-8'],
    ['['.repeat(100_000), ' is nested too deeply to read'],
    ['[]', ': expected a group of keys, found a list'],
    [genesisText.replace('chainId', 'chain_id'), ': chain_id: unknown key; did you mean "chainId"?'],
    [genesisText.replace('power', 'pwoer'), ': validators[0].pwoer: unknown key; did you mean "power"?'],
    [
      edited((g) => Object.assign(g.app, { colour: 1 })),
      ': app.colour: unknown key; expected one of name, state, version, setsValidators',
    ],
    [edited((g) => Object.assign(g, { quorum: '3' })), ': quorum: expected a number, found "3"'],
    [
      edited((g) => Object.assign(g, { app: undefined })),
      ': app: expected a group of keys, but it is missing',
    ],
    [
      edited((g) => Object.assign(g, { version: 2, epochs: [] })),
      ': version: expected 1, the only genesis version that this build reads',
    ],
  ])('fault %# is named with its place', (contents, message) => {
    const path = scratchFile('genesis.json', contents)
    expect(() => readGenesisFile(path)).toThrow(new OperatorError(path + message))
  })

  test.each([
    ['decomposed accents', genesisText.normalize('NFD')],
    ['a space in its time', genesisText.replace('01T00', '01 00')],
    ['an offset with no colon', genesisText.replace('T00:00:00.000Z', 'T01:00:00+0100')],
  ])('with %s has the same hash', (_, text) => {
    expect(text).not.toBe(genesisText)
    expect(new Chain(readGenesisFile(scratchFile('genesis.json', text))).genesisHash).toBe(chain.genesisHash)
  })

  test('that is missing or a folder is said to be', () => {
    const folder = scratchFolder()
    expect(() => readGenesisFile(join(folder, 'none'))).toThrow(/cannot read .*none: there is no such file/)
    expect(() => readGenesisFile(folder)).toThrow(/it is a folder/)
  })
})

describe('the JSON reader', () => {
  test('agrees with JSON.parse', () => {
    const path = scratchFile('any.json', '')
    const agrees = (text) => {
      writeFileSync(path, text)
      expect(readJsonFile(path)).toEqual(JSON.parse(text))
    }
    fc.assert(fc.property(fc.json({ stringUnit: 'binary' }), agrees), { seed: 1, numRuns: 300 })
  })

  test('keeps __proto__ as a key', () => {
    const value = readJsonFile(scratchFile('proto.json', '{"__proto__": {"admin": true}}'))
    expect(Object.keys(value)).toEqual(['__proto__'])
    expect(value.admin).toBeUndefined()
  })

  test('answers any bytes with a value or one line', () => {
    const path = scratchFile('any', '')
    const survives = (bytes, read) => {
      writeFileSync(path, bytes)
      try {
        read(path)
      } catch (error) {
        expect(error).toBeInstanceOf(OperatorError)
        expect(error.message).not.toContain('\n')
      }
    }
    const input = fc.oneof(fc.uint8Array(), fc.string({ unit: fc.constantFrom(...'{}[]":,=\n\\/*#a1.- ') }))
    fc.assert(fc.property(input, fc.constantFrom(readJsonFile, readTomlFile), survives), {
      seed: 1,
      numRuns: 1000,
    })
  })
})

describe('atomic writes', () => {
  test('replace a file only when asked, and leave no temporary file', () => {
    const path = scratchFile('key', 'old')
    expect(() => writeFileAtomic(path, 'new')).toThrow(/never overwritten/)
    expect(readFileSync(path, 'utf8')).toBe('old')

    writeFileAtomic(path, 'new', { replace: true, mode: 0o600 })
    expect(readFileSync(path, 'utf8')).toBe('new')
    expect(statSync(path).mode & 0o777).toBe(0o600)
    expect(readdirSync(dirname(path))).toEqual(['key'])
  })

  test('make a whole folder or none of it', () => {
    const parent = scratchFolder()
    const failing = (temporary) => {
      writeFileSync(join(temporary, 'first'), '')
      throw new Error('interrupted')
    }
    expect(() => writeFolderAtomic(join(parent, 'net'), failing)).toThrow('interrupted')
    expect(readdirSync(parent)).toEqual([])
  })

  test('fill an empty folder in place, and refuse one that holds anything', () => {
    const path = join(scratchFolder(), 'net')
    mkdirSync(path)
    const { ino } = statSync(path)
    const fill = (temporary) => writeFileSync(join(temporary, 'genesis.json'), '')

    writeFolderAtomic(path, fill)
    expect([statSync(path).ino, readdirSync(path)]).toEqual([ino, ['genesis.json']])
    expect(() => writeFolderAtomic(path, fill)).toThrow(/is not empty/)
  })
})
