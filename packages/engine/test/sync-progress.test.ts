import { expect, test } from 'vitest'
import { SyncProgress } from '../src/sync/sync-progress.js'

test('a long catch-up reports its rate and what remains, allowing for the chain that grows meanwhile', () => {
  const lines = []
  const write = (fields, message) => lines.push({ ...fields, message })
  const progress = new SyncProgress({ info: write, warn: write })

  progress.report(10, 20, 0, false)
  progress.finish(20)
  expect(lines).toEqual([])

  progress.report(0, 10_000, 0, false)
  progress.report(500, 10_100, 1000, false)
  progress.report(2400, 10_400, 4000, false)
  progress.finish(12_000)
  expect(lines).toEqual([
    { height: 0, target: 10_000, message: 'syncing blocks' },
    { height: 2400, target: 10_400, blocksPerSecond: 600, remaining: '16s', message: 'syncing blocks' },
    { height: 12_000, message: 'caught up' },
  ])
})
