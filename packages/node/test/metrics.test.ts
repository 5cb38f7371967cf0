import { EventEmitter } from 'node:events'
import { Chain } from '@flexbft/core'
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest'
import { EngineSlot } from '../src/api/source.js'
import { planTestnet } from '../src/home/testnet.js'
import { AWAITED_BLOCKS_MAX } from '../src/metrics/commit-latency.js'
import { startMetrics } from '../src/metrics/metrics.js'
import { VOTE_GRACE_MS } from '../src/metrics/missed-votes.js'

const chain = new Chain(planTestnet({ powers: [1, 1, 1, 1], app: { name: 'kv' }, basePort: 9000 }).genesis)

beforeEach(() => void vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'performance', 'Date'] }))
afterEach(() => void vi.useRealTimers())

function fakeEngine() {
  const status = { view: 1, leader: 1, lock: { height: 0 }, mempool: { txs: 0, bytes: 0 }, signing: 'active' }
  const engine = {
    events: new EventEmitter(),
    epochs: { current: chain.firstEpoch, at: () => chain.firstEpoch },
    voters: [0, 1, 2],
    committedHeight: 0,
    syncing: false,
    watchers: 0,
    blocks: {
      head: { height: 0 },
      get: () => ({ header: { epoch: 0 } }),
      hashAt: (_, height) => `hash ${height}`,
      votes: () => engine.voters.map((signer) => ({ signer })),
    },
    status: () => ({ ...status, syncing: engine.syncing }),
    committed: () => ({ height: engine.committedHeight }),
    evidence: () => [],
    watch() {
      engine.watchers++
      return { release: () => engine.watchers-- }
    },
    certify(txCount) {
      const height = engine.blocks.head.height + 1
      engine.blocks.head = { height, hash: `hash ${height}`, header: { height, txCount, timeMs: Date.now() } }
      engine.events.emit('certified', engine.blocks.head)
    },
    commit(height) {
      engine.committedHeight = height
      engine.events.emit('commit', 'quorum')
    },
  }
  return engine
}

function rig(rules = []) {
  const slot = new EngineSlot()
  const network = () => ({ bytesIn: 0, bytesOut: 0, peers: [], refused: [] })
  const diagnosis = { findings: () => [], clockOffsetMs: () => undefined }
  const metrics = startMetrics({
    chain,
    slot,
    network,
    diagnosis,
    dataFolder: 'missing',
    rules,
    log: { warn() {} },
  })
  onTestFinished(() => metrics.stop())
  const engine = fakeEngine()
  slot.set(engine)

  const read = async (series) => {
    const line = (await metrics.text()).split('\n').find((line) => line.startsWith(`${series} `))
    return line && Number(line.split(' ')[1])
  }
  return { slot, engine, metrics, read }
}

test('counters run on when the engine is replaced, and heights are absent meanwhile', async () => {
  const { slot, engine, read } = rig()
  engine.certify(5)
  expect(await read('flexbft_height')).toBe(1)

  slot.clear('the disk has failed')
  expect(await read('flexbft_engine_up')).toBe(0)
  expect(await read('flexbft_height')).toBeUndefined()
  expect([engine.events.eventNames(), engine.watchers]).toEqual([[], 0])

  const next = fakeEngine()
  slot.set(next)
  next.certify(2)
  expect(await read('flexbft_transactions_total')).toBe(7)
  expect(await read('flexbft_height')).toBe(1)
})

test('a late vote is not missed, and neither are those of blocks fetched while catching up', async () => {
  const { engine, read } = rig()
  engine.certify(0)
  vi.advanceTimersByTime(VOTE_GRACE_MS / 2)
  engine.voters = [0, 1, 2, 3]
  vi.advanceTimersByTime(VOTE_GRACE_MS)

  engine.voters = [0, 1, 3]
  engine.certify(0)
  engine.syncing = true
  engine.certify(0)
  vi.advanceTimersByTime(2 * VOTE_GRACE_MS)

  expect(await read('flexbft_missed_votes_total{validator="node3"}')).toBe(0)
  expect(await read('flexbft_missed_votes_total{validator="node2"}')).toBe(1)
  expect(await read('flexbft_vote_rounds_total')).toBe(2)
})

test('latency counts each block with transactions once, and no abandoned one', async () => {
  const { engine, read } = rig()
  for (const txCount of [1, 0, 1]) engine.certify(txCount)
  engine.events.emit('reorg', [engine.blocks.head])
  vi.advanceTimersByTime(500)
  engine.commit(3)
  engine.commit(4)

  expect(await read('flexbft_commit_latency_seconds_count{rule="quorum:qr"}')).toBe(1)
  expect(await read('flexbft_commit_latency_seconds_sum{rule="quorum:qr"}')).toBe(0.5)
  expect(await read('flexbft_commit_latency_seconds_count{rule="final:n"}')).toBe(0)
  expect(await read('flexbft_abandoned_blocks_total')).toBe(1)
})

test('a rule that waits holds a bounded number of blocks', async () => {
  const { engine, read } = rig()
  for (let count = 0; count < 2 * AWAITED_BLOCKS_MAX; count++) engine.certify(1)
  engine.commit(2 * AWAITED_BLOCKS_MAX)
  expect(await read('flexbft_commit_latency_seconds_count{rule="quorum:n"}')).toBe(AWAITED_BLOCKS_MAX)
})

test('stopping leaves no timer or listener', () => {
  const { slot, engine, metrics } = rig()
  metrics.stop()
  expect([vi.getTimerCount(), slot.eventNames(), engine.events.eventNames()]).toEqual([0, [], []])
})

test('a bad rule, or too many, is refused with the name of the setting', () => {
  expect(() => rig(['quorum:2'])).toThrow(/^api.metrics_rules: rule "quorum:2" asks for 2 of 4/)
  expect(() => rig(Array(9).fill('sync:1s'))).toThrow(/api.metrics_rules lists 9 rules/)
})
