import { expect, test } from 'vitest'
import { BlockBudget } from '../src/consensus/block-budget.js'

const TIMEOUT_MS = 2000
let nowMs = 0

/** Plays a leader with `waiting` transactions for each block, and returns each round's size and length. */
function play(budget, rounds, { linksMs, txMs, waiting = 4096, buildShare = 0.25 }) {
  return Array.from({ length: rounds }, () => {
    const txs = Math.min(budget.txs, waiting)
    const tookMs = linksMs + txs * txMs
    budget.onBuilt({ hash: 'block', txCount: txs, startMs: nowMs, buildMs: txs * txMs * buildShare })
    nowMs += tookMs
    budget.onCertified({ hash: 'block' }, nowMs)
    return { txs, tookMs }
  })
}

const newBudget = () => new BlockBudget({ timeoutMs: TIMEOUT_MS })

test("a block is not made smaller for the time that it waited for its parent's certificate", () => {
  const budget = newBudget()
  budget.onBuilt({ hash: 'first', txCount: 0, startMs: 0, buildMs: 1 })
  budget.onCertified({ hash: 'first' }, 10)
  budget.onBuilt({ hash: 'parent', txCount: 128, startMs: 10, buildMs: 80 })
  budget.onBuilt({ hash: 'child', txCount: 128, startMs: 90, buildMs: 80 })
  budget.onCertified({ hash: 'parent' }, 410)
  budget.onCertified({ hash: 'child' }, 810)
  expect(budget.txs).toBe(128)
})

test('cheap transactions fill a block within six rounds', () => {
  expect(play(newBudget(), 6, { linksMs: 100, txMs: 0.05 }).map(({ txs }) => txs)).toEqual([
    128, 256, 512, 1024, 2048, 4096,
  ])
})

test('when transactions grow costly, the very next block is well inside the timeout', () => {
  const budget = newBudget()
  play(budget, 10, { linksMs: 10, txMs: 0.05 })
  const [slow, ...rest] = play(budget, 10, { linksMs: 10, txMs: 0.45 })

  expect(slow.txs).toBe(4096)
  for (const { txs, tookMs } of rest) {
    expect(tookMs).toBeLessThan(TIMEOUT_MS / 4)
    expect(txs).toBeGreaterThan(800)
  }
})

test('long links do not keep blocks small', () => {
  expect(play(newBudget(), 100, { linksMs: 700, txMs: 0.05 }).at(-1).txs).toBe(4096)
})

test('small blocks neither lower the budget nor raise it past what has been tried', () => {
  const budget = newBudget()
  play(budget, 100, { linksMs: 10, txMs: 0.05, waiting: 3 })
  expect(budget.txs).toBe(128)
})

test('links that have grown slower are noticed', () => {
  const budget = newBudget()
  play(budget, 10, { linksMs: 10, txMs: 0.05 })
  expect(play(budget, 100, { linksMs: 700, txMs: 0.05 }).at(-1).txs).toBe(4096)
})

test('checks that only the other validators pay for keep a round within half the timeout', () => {
  const rounds = play(newBudget(), 20, { linksMs: 10, txMs: 2, buildShare: 0.001 })
  expect(Math.max(...rounds.map(({ tookMs }) => tookMs))).toBeLessThan(0.51 * TIMEOUT_MS)
})

test('one slow small block does not pass for slow links', () => {
  const budget = newBudget()
  play(budget, 3, { linksMs: 10, txMs: 0.4, waiting: 0 })
  play(budget, 1, { linksMs: 380, txMs: 0.4, waiting: 20 })
  expect(play(budget, 20, { linksMs: 10, txMs: 0.4 }).at(-1).tookMs).toBeLessThan(TIMEOUT_MS / 4)
})

test('a slow empty block, and a block of another view, leave the budget as it was', () => {
  const budget = newBudget()
  budget.onBuilt({ hash: 'empty', txCount: 0, startMs: 0, buildMs: 0 })
  budget.onCertified({ hash: 'empty' }, 1500)
  budget.onBuilt({ hash: 'abandoned', txCount: 500, startMs: 2000, buildMs: 0 })
  budget.onCertified({ hash: 'rival' }, 60_000)
  expect(budget.txs).toBe(128)
})
