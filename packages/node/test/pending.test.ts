import { existsSync, mkdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import { expect, test, vi } from 'vitest'
import { EngineSlot } from '../src/api/source.js'
import { readPendingFile, writePendingFile } from '../src/run/pending-file.js'
import { PendingKeeper } from '../src/run/pending-keeper.js'
import { scratchFolder } from './support/scratch.js'

const TXS = [{ nonce: Buffer.alloc(16, 1), expiresAtMs: 5, payload: Buffer.from('a=1') }]
const payloads = (txs) => txs.map(({ payload }) => Buffer.from(payload).toString())
const engineWith = (txs) => ({ pendingTxs: () => txs, restoreTxs: vi.fn((given) => given.length) })

function keeperAt(path) {
  const warnings = []
  const log = { info() {}, warn: (_, message) => warnings.push(message) }
  return { keeper: new PendingKeeper(new EngineSlot(), path, log), warnings }
}

function withChecksum(contents) {
  const checksum = Buffer.alloc(4)
  checksum.writeUInt32LE(crc32(contents))
  return Buffer.concat([contents, checksum])
}

test.each([
  ['is empty', () => '', /fails its checksum/],
  ['is cut short', (bytes) => bytes.subarray(0, -1), /fails its checksum/],
  ['has a changed payload', (bytes) => bytes.with(-5, 0), /fails its checksum/],
  ['is from a later release', () => withChecksum(Buffer.of(2, 0)), /has version 2; this build reads 1/],
])('a file that %s is named and moved aside', (_, damage, cause) => {
  const path = join(scratchFolder(), 'pending.bin')
  writePendingFile(path, TXS)
  writeFileSync(path, damage(readFileSync(path)))

  const { keeper, warnings } = keeperAt(path)
  const engine = engineWith([])
  keeper.set(engine)
  expect(engine.restoreTxs).toHaveBeenCalledWith([])
  expect(warnings).toEqual([expect.stringMatching(cause)])
  expect([existsSync(path), existsSync(`${path}.unreadable`)]).toEqual([false, true])
})

test('transactions outlast a write that fails and an engine that fails while taking them', () => {
  const path = join(scratchFolder(), 'pending.bin')
  const { keeper, warnings } = keeperAt(path)
  keeper.set(engineWith(TXS))
  mkdirSync(path)
  keeper.clear('the disk has failed')
  expect(warnings).toEqual([expect.stringContaining('could not save 1 pending transactions')])

  rmdirSync(path)
  keeper.set({ pendingTxs: () => [], restoreTxs: () => undefined })
  keeper.clear('the disk has failed')
  expect(payloads(readPendingFile(path))).toEqual(['a=1'])

  const engine = engineWith([])
  keeper.set(engine)
  expect(engine.restoreTxs).toHaveBeenCalledWith(TXS)
  expect(existsSync(path)).toBe(false)
})
