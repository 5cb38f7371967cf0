import { cpSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import { codec, encode, firstRecord, required } from '@flexbft/core'
import fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import { AcknowledgedCount } from '../src/disk/acknowledged.js'
import { openChainDisk, openChainDiskCopy } from '../src/disk/chain-disk.js'
import type { Batch, Disk } from '../src/disk/disk.js'
import { JOURNAL_BYTES, Journal, RECORDS_AT } from '../src/disk/journal.js'
import { encodeRecord, recordAt } from '../src/disk/journal-record.js'
import { LevelDisk } from '../src/disk/level-disk.js'
import { openStore } from '../src/index.js'
import { bytes, temporaryFolder, text } from './support/blocks.js'
import { watchSyncs } from './support/syncs.js'

const RECLAIM_BYTES = 32 * 1024 * 1024

const mark = (value: string): Batch => new Map([['mark', bytes(value)]])
const journalIn = (folder: string): string => join(folder, 'chain', 'journal')
const corrupt = (pattern: RegExp): unknown =>
  expect.objectContaining({ name: 'StorageError', code: 'corrupt', message: expect.stringMatching(pattern) })

function levelLogIn(folder: string): string {
  const logs = readdirSync(join(folder, 'chain')).filter((name) => name.endsWith('.log'))
  return join(folder, 'chain', required(logs.sort().at(-1), 'a log'))
}

async function open(folder: string): Promise<Disk> {
  const disk = await openChainDisk(folder, RECLAIM_BYTES)
  let closing: Promise<void> | undefined
  const close = disk.close.bind(disk)
  disk.close = () => (closing ??= close())
  onTestFinished(() => disk.close())
  return disk
}

/** A copy of an open folder, which is what a kill would leave. */
function killed(folder: string): string {
  const copy = temporaryFolder()
  cpSync(folder, copy, { recursive: true })
  return copy
}

function edit(file: string, change: (content: Buffer) => unknown): void {
  const content = readFileSync(file)
  change(content)
  writeFileSync(file, content)
}

function damage(file: string, marker: string): void {
  edit(file, (content) => {
    expect(content.includes(marker)).toBe(true)
    content.writeUInt8(0, content.indexOf(marker))
  })
}

/** The first batch goes to LevelDB, and the others to the journal. */
async function withThreeSynced(): Promise<{ folder: string; disk: Disk }> {
  const folder = temporaryFolder()
  const disk = await open(folder)
  for (const view of [1, 2, 3]) await disk.write(mark(`view ${view}`), true)
  return { folder, disk }
}

test('a killed store comes back with its last signing record and what was written after it', async () => {
  const { chain } = testChain()
  const directory = temporaryFolder()
  const store = await openStore({ directory, chain })
  onTestFinished(() => store.close())
  await store.state.reset(new Map())
  for (const view of [1, 2, 3]) await store.write({ ...firstRecord(chain), view })
  store.setMeta('mark', bytes('unsynced'))
  await store.write()

  const reopened = await openStore({ directory: killed(directory), chain })
  onTestFinished(() => reopened.close())
  expect([reopened.record?.view, text(reopened.getMeta('mark'))]).toEqual([3, 'unsynced'])
})

test('reads agree with a map through checkpoints, kills and clean stops', async () => {
  const key = fc.constantFrom('a', 'b', 'c', 'd', 'e\0', 'e\xff')
  const change = fc.tuple(key, fc.constantFrom(null, null, 0, 10, 30_000, 30_000, 40_000))
  const step = fc.record({
    changes: fc.array(change, { maxLength: 2 }),
    sync: fc.boolean(),
    end: fc.constantFrom('kill', 'close', ...Array<string>(18).fill('go on')),
  })
  let folder = temporaryFolder()
  let disk = await open(folder)
  const model = new Map<string, string>()

  for (const [index, { changes, sync, end }] of fc.sample(step, { numRuns: 150, seed: 1 }).entries()) {
    const values = changes.map(
      ([key, size]) => [key, size === null ? null : `${index}`.repeat(size).slice(0, size)] as const,
    )
    for (const [key, value] of values) value === null ? model.delete(key) : model.set(key, value)
    await disk.write(new Map(values.map(([key, value]) => [key, value === null ? null : bytes(value)])), sync)
    if (end !== 'go on') {
      if (end === 'kill') folder = killed(folder)
      await disk.close()
      disk = await open(folder)
    }

    const range = { from: 'd', to: 'f' }
    const expected = [...model].filter(([key]) => key >= range.from).sort(([a], [b]) => (a < b ? -1 : 1))
    expect((await disk.read(range, 2)).map(([key, value]) => [key, text(value)])).toEqual(
      expected.slice(0, 2),
    )
    expect(['a', 'b', 'c'].map((key) => text(disk.get(key)))).toEqual(
      ['a', 'b', 'c'].map((key) => model.get(key)),
    )
  }
})

test('a write that is torn at any byte is dropped whole, and damage to any byte of an earlier one is noticed', async () => {
  const { folder, disk } = await withThreeSynced()
  const before = readFileSync(journalIn(folder))
  await disk.write(mark('view 4'), true)
  const after = readFileSync(journalIn(folder))
  const first = required(recordAt(after, RECORDS_AT), 'a record')
  const [tornFrom, tornTo] = [RECORDS_AT + 2 * first.bytes.length, RECORDS_AT + 3 * first.bytes.length]

  const path = join(temporaryFolder(), 'journal')
  const syncedCountOf = async (content: Buffer): Promise<number> => {
    writeFileSync(path, content)
    const { journal, syncedCount } = await Journal.open(path, {
      generation: first.generation,
      syncedCount: 1,
    })
    await journal.close()
    return syncedCount
  }
  expect(await syncedCountOf(after)).toBe(4)
  for (let at = tornFrom + 1; at < tornTo; at++) {
    expect(await syncedCountOf(Buffer.concat([after.subarray(0, at), before.subarray(at)]))).toBe(3)
  }
  for (let at = tornFrom - first.bytes.length; at < tornFrom; at++) {
    const damaged = Buffer.from(after)
    damaged.writeUInt8(after.readUInt8(at) ^ 1, at)
    await expect(syncedCountOf(damaged)).rejects.toEqual(corrupt(/journal is damaged/))
  }
})

test('a power cut that keeps a later unsynced batch and loses an earlier one needs no repair, then or later', async () => {
  const { folder, disk } = await withThreeSynced()
  await disk.write(mark('lost 1'), false)
  await disk.write(mark('lost 2'), false)
  const cut = killed(folder)
  damage(journalIn(cut), 'lost 1')

  const reopened = await open(cut)
  expect(text(reopened.get('mark'))).toBe('view 3')
  // These end just where the stray record begins.
  for (const view of [4, 5, 6, 7]) await reopened.write(mark(`view ${view}`), true)
  expect(readFileSync(journalIn(cut)).includes('lost 2')).toBe(true)
  expect(text((await open(killed(cut))).get('mark'))).toBe('view 7')
})

const withoutCount = (folder: string): void => rmSync(join(folder, 'acknowledged'))

test.each<[string, RegExp, ...((folder: string) => void)[]]>([
  [
    'damage to the last synced batch',
    /holds 2 synced writes.*3 were made/,
    (at) => damage(journalIn(at), 'view 3'),
  ],
  ['an emptied journal', /holds 1 synced/, (at) => edit(journalIn(at), (all) => all.fill(0, RECORDS_AT))],
  ['a deleted chain database', /holds 0 synced/, (at) => rmSync(join(at, 'chain'), { recursive: true })],
  ['damage in the middle', /journal is damaged/, withoutCount, (at) => damage(journalIn(at), 'view 2')],
  ['a damaged header', /journal is damaged/, withoutCount, (at) => damage(journalIn(at), 'flexbft')],
  ['a journal cut short', /journal is damaged/, withoutCount, (at) => truncateSync(journalIn(at), 8192)],
  ['a deleted journal', /journal is missing/, withoutCount, (at) => rmSync(journalIn(at))],
  [
    'a lost checkpoint',
    /holds 0 synced.*journal shows/,
    withoutCount,
    (at) => truncateSync(levelLogIn(at), 20),
  ],
])('%s never brings back an older signing record', async (_, pattern, ...harms) => {
  const folder = killed((await withThreeSynced()).folder)
  for (const harm of harms) harm(folder)
  await expect(open(folder)).rejects.toEqual(corrupt(pattern))
  await expect(open(folder)).rejects.toEqual(corrupt(pattern))
})

test.each<[string, RegExp, (log: string) => void]>([
  [
    'a cut into the last batch',
    /holds 5 synced.*6 were made/,
    (log) => truncateSync(log, statSync(log).size - 1),
  ],
  ['damage in the middle', /\.log is damaged/, (log) => damage(log, 'view 5')],
])("%s of LevelDB's log never brings back an older signing record", async (_, pattern, harm) => {
  const { folder, disk } = await withThreeSynced()
  for (const view of [4, 5, 6])
    await disk.write(new Map([...mark(`view ${view}`), ['body', new Uint8Array(40_000)]]), true)
  const copy = killed(folder)
  harm(levelLogIn(copy))
  await expect(open(copy)).rejects.toEqual(corrupt(pattern))
  await expect(open(copy)).rejects.toEqual(corrupt(pattern))
})

test('a folder from before the journal opens, unless it has lost a synced batch', async () => {
  const released = async (acknowledged: number): Promise<string> => {
    const folder = temporaryFolder()
    const database = await LevelDisk.open('chain', join(folder, 'chain'), RECLAIM_BYTES)
    await database.write(new Map([...mark('view 7'), ['c/synced', encode(codec.uint, 7)]]), true)
    await database.close()
    await (await AcknowledgedCount.open(join(folder, 'acknowledged'), acknowledged, acknowledged)).close()
    return folder
  }
  await expect(open(await released(8))).rejects.toEqual(corrupt(/holds 7 synced.*8 were made/))

  const folder = await released(7)
  expect(text((await open(folder)).get('mark'))).toBe('view 7')
  expect(readdirSync(join(folder, 'chain'))).not.toContain('journal')
})

test('after a clean stop the journal is not needed, but one of a newer version is refused', async () => {
  const { folder, disk } = await withThreeSynced()
  await disk.close()
  edit(journalIn(folder), (content) => {
    content.writeUInt32LE(2, 16)
    content.writeUInt32LE(crc32(content.subarray(0, 20)), 20)
  })
  await expect(open(folder)).rejects.toMatchObject({
    code: 'newer-format',
    message: expect.stringMatching(/version 2.*upgrade/),
  })

  rmSync(journalIn(folder))
  expect(text((await open(folder)).get('mark'))).toBe('view 3')
})

test('the journal is reused only when LevelDB has synced all that it held, and keeps its size', async () => {
  const { folder, disk } = await withThreeSynced()
  const { write } = LevelDisk.prototype
  const checkpoints: { sync: boolean; keys: number; journalKept: boolean }[] = []
  const spy = vi.spyOn(LevelDisk.prototype, 'write').mockImplementation(async function (
    this: LevelDisk,
    batch,
    sync,
  ) {
    const before = readFileSync(journalIn(folder))
    await write.call(this, batch, sync)
    const keys = [...batch.keys()].filter((key) => key.startsWith('key')).length
    checkpoints.push({ sync, keys, journalKept: before.equals(readFileSync(journalIn(folder))) })
  })
  onTestFinished(() => spy.mockRestore())
  const firstLog = levelLogIn(folder)

  // Each fills a seventeenth of the journal, and together they make LevelDB change its own log.
  const keys = Array.from({ length: 108 }, (_, index) => `key${index}`)
  for (const key of keys) await disk.write(new Map([[key, new Uint8Array(30_000)]]), false)
  expect(checkpoints).toEqual(Array(6).fill({ sync: true, keys: 18, journalKept: true }))
  expect(levelLogIn(folder)).not.toBe(firstLog)
  expect(statSync(journalIn(folder)).size).toBe(JOURNAL_BYTES)
})

test('a checkpoint that fails leaves the journal to be replayed', async () => {
  const { folder, disk } = await withThreeSynced()
  const spy = vi.spyOn(LevelDisk.prototype, 'write').mockRejectedValue(new Error('no space left'))
  onTestFinished(() => spy.mockRestore())
  await expect(disk.write(mark('x'.repeat(40_000)), true)).rejects.toThrow('no space left')
  await disk.close()
  spy.mockRestore()
  expect(text((await open(folder)).get('mark'))).toBe('view 3')
})

test('a batch is acknowledged only once it is synced', async () => {
  const { folder, disk } = await withThreeSynced()
  const count = (): number => readFileSync(join(folder, 'acknowledged')).readUIntLE(0, 6)
  const isWritten = (): boolean => readFileSync(journalIn(folder)).includes('view 4')
  const synced = await watchSyncs(journalIn(folder), () => ({ count: count(), isWritten: isWritten() }))
  await disk.write(mark('view 4'), true)
  expect(synced).toMatchObject([{ ino: statSync(journalIn(folder)).ino, count: 3, isWritten: true }])
  expect(count()).toBe(4)
})

test('a record of an earlier generation is not replayed', async () => {
  const { folder } = await withThreeSynced()
  const copy = killed(folder)
  const forged = encodeRecord(
    { generation: new Uint8Array(8), syncedBefore: 3, isSynced: true },
    mark('forged'),
  )
  edit(journalIn(copy), (content) => content.set(forged.bytes, content.indexOf('view 3') + 'view 3'.length))
  expect(text((await open(copy)).get('mark'))).toBe('view 3')
})

test("a copy replays the journal, and changes no byte of a killed node's folder", async () => {
  const folder = killed((await withThreeSynced()).folder)
  const contents = (): [string, number][] =>
    readdirSync(folder, { recursive: true, encoding: 'utf8' })
      .filter((name) => statSync(join(folder, name)).isFile())
      .map((name) => [name, crc32(readFileSync(join(folder, name)))])
  const before = contents()

  const copy = await openChainDiskCopy(folder, temporaryFolder(), RECLAIM_BYTES)
  expect(text(copy.get('mark'))).toBe('view 3')
  for (const view of [4, 5]) await copy.write(mark(`view ${view}`), true)
  await copy.close()
  expect(contents()).toEqual(before)
})
