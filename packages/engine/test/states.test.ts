import { expect, test } from 'vitest'
import { States } from '../src/blocks/states.js'

test('a replay starts again when a move of the state on disk drops what it had reached', async () => {
  const blockAt = (height) => ({
    height,
    hash: `${height}`,
    header: { height, parentHash: `${height - 1}`, parentView: 1 },
  })
  const kept = new Set([0])
  let drops = 1
  const store = {
    blocks: {
      baseHeight: 1,
      get: ({ height }) => blockAt(height),
      hashAt: (_, height) => `${height}`,
      body: () => '',
    },
    state: {
      settled: blockAt(0),
      oldestHeight: 0,
      at: ({ height }) => (kept.has(height) ? {} : undefined),
      keep: ({ height }) => kept.add(height),
    },
    // The move that ends meanwhile was for another fork, and leaves only their common ancestor.
    settle: async () => {
      if (drops-- > 0) for (const height of kept) if (height > 10) kept.delete(height)
    },
  }
  const executed = []
  const execution = { validate: (_, { height }) => ({ valid: executed.push(height) > 0 }) }
  const runtime = { afterArrivals: (task) => setImmediate(task) }

  await new States({ store, execution, runtime, log: { info() {} } }, () => {}).recover(blockAt(100))
  expect(kept.has(100)).toBe(true)
  expect(executed.slice(62, 66)).toEqual([63, 64, 11, 12])
})
