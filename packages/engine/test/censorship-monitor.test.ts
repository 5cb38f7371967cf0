import { expect, test } from 'vitest'
import { CensorshipMonitor } from '../src/mempool/censorship-monitor.js'
import { Mempool } from '../src/mempool/mempool.js'

test('a leader that leaves a transaction out is blamed although only every other trial can run', () => {
  let nowMs = 0
  const pool = new Mempool()
  pool.add({ id: 'a', tx: { payload: new Uint8Array(1) } }, undefined, [], nowMs)
  let trials = 0
  const txs = { pool, viewAtMs: 0, trial: () => (trials++ % 2 === 0 ? [] : undefined), onOmitted() {} }
  const services = {
    epoch: { params: { blockTxsMax: 10, blockBytesMax: 1000 } },
    store: { blocks: { body: () => undefined } },
    transport: { peers: () => [] },
    runtime: { monotonicMs: () => nowMs },
    timing: { censorshipMs: 1000 },
  }
  const monitor = new CensorshipMonitor(services, txs, { send() {}, leaderPeers: () => [] })

  const blamedAtMs = []
  for (; nowMs <= 2000; nowMs += 250) {
    monitor.tick(nowMs)
    if (monitor.showsFault({}, [])) blamedAtMs.push(nowMs)
  }
  expect(blamedAtMs).toEqual([1750, 2000])
})
