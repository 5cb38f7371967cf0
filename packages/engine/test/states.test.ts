import { expect, test, vi } from 'vitest'
import { States } from '../src/blocks/states.js'

const blockAt = (height) => ({
  height,
  hash: `${height}`,
  header: { height, parentHash: `${height - 1}`, parentView: 1 },
})

function rig(validate, drops = 0, ...listeners) {
  const kept = new Set([0])
  const store = {
    blocks: {
      baseHeight: 1,
      get: ({ height }) => blockAt(height),
      hashAt: (_, height) => `${height}`,
      body: () => '',
    },
    epochs: { at: () => ({ owns: () => true }) },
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
  const runtime = { afterArrivals: (task) => setImmediate(task), after: (_, task) => setImmediate(task) }
  const follow = (work, then) => work.then(then)
  const services = {
    store,
    execution: { inEpoch: () => ({ validate }) },
    runtime,
    follow,
    log: { info() {} },
  }
  return { kept, states: new States(services, ...listeners) }
}

test('a block that runs out of time is replayed in the end, and other work runs between the tries', async () => {
  let hasTurned = false
  let tries = 0
  setImmediate(() => {
    hasTurned = true
  })
  const { kept, states } = rig((_, { height }) =>
    height === 3 && !hasTurned && ++tries < 100 ? { valid: false, overran: true } : { valid: true },
  )
  await states.recover(blockAt(5))
  expect([kept.has(5), tries]).toEqual([true, 1])
})

test('a replay starts again when a move of the state on disk drops what it had reached', async () => {
  const executed = []
  const { kept, states } = rig((_, { height }) => ({ valid: executed.push(height) > 0 }), 1)
  await states.recover(blockAt(100))
  expect(kept.has(100)).toBe(true)
  expect(executed.slice(62, 66)).toEqual([63, 64, 11, 12])
})

test('an app that fails a replay stops a start, but a running node reports it and tries again', async () => {
  let isBroken = true
  const validate = (_, { height }) =>
    isBroken && height === 2 ? { valid: false, reason: 'endBlock threw' } : { valid: true }
  await expect(rig(validate).states.recover(blockAt(3))).rejects.toThrow(
    'block 2 no longer executes as it did',
  )

  const [onAvailable, onFailure] = [vi.fn(), vi.fn()]
  const { states } = rig(validate, 0, onAvailable, onFailure)
  expect(states.of(blockAt(3))).toBeUndefined()
  await vi.waitFor(() => expect(onAvailable).toHaveBeenCalled())
  expect(onFailure.mock.calls).toEqual([[2, expect.stringContaining('endBlock threw')]])
  isBroken = false
  expect(states.of(blockAt(3))).toBeDefined()
})
