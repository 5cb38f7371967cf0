import { expect, test } from 'vitest'
import { BlockBudget } from '../src/engine/blocks/block-budget.js'

const TIMEOUT_MS = 2000

/** Plays a leader with `waiting` transactions for each block, and returns each round's size and length. */
function play(budget, rounds, { linksMs, txMs, waiting = 4096 }) {
  return Array.from({ length: rounds }, () => {
    const txs = Math.min(budget.txs, waiting)
    const tookMs = linksMs + txs * txMs
    budget.onBuilt('block', txs, 0)
    budget.onCertified({ hash: 'block' }, tookMs)
    return { txs, tookMs }
  })
}

const newBudget = () => new BlockBudget({ timeoutMs: TIMEOUT_MS })

test('cheap transactions fill a block within four rounds', () => {
  expect(play(newBudget(), 4, { linksMs: 100, txMs: 0.05 }).map(({ txs }) => txs)).toEqual([
    512, 1024, 2048, 4096,
  ])
})

test('when transactions grow costly, the very next block is well inside the timeout', () => {
  const budget = newBudget()
  play(budget, 10, { linksMs: 10, txMs: 0.05 })
  const [slow, ...rest] = play(budget, 10, { linksMs: 10, txMs: 0.45 })

  expect(slow.txs).toBe(4096)
  for (const { txs, tookMs } of rest) {
    expect(tookMs).toBeLessThan(TIMEOUT_MS / 3)
    expect(txs).toBeGreaterThan(1000)
  }
})

test('long links do not keep blocks small', () => {
  expect(play(newBudget(), 100, { linksMs: 700, txMs: 0.05 }).at(-1).txs).toBe(4096)
})

test('small blocks neither lower the budget nor raise it past what has been tried', () => {
  const budget = newBudget()
  play(budget, 100, { linksMs: 10, txMs: 0.05, waiting: 3 })
  expect(budget.txs).toBe(512)
})

test('the rest after an empty block, and a block of another view, are not timed', () => {
  const budget = newBudget()
  budget.onBuilt('empty', 0, 0)
  budget.onCertified({ hash: 'empty' }, 1500)
  budget.onBuilt('abandoned', 500, 2000)
  budget.onCertified({ hash: 'rival' }, 60_000)
  expect(budget.txs).toBe(512)
})
