import { expect, test } from 'vitest'
import { SpareCpu } from '../src/run/spare-cpu.js'

test('only idle time in the last few seconds counts as spare', () => {
  let idleMs = 1e9
  const spare = new SpareCpu(() => idleMs)
  const after = (nowMs: number, moreIdleMs: number): boolean => {
    idleMs += moreIdleMs
    return spare.isEnough(nowMs)
  }
  expect([after(0, 0), after(100, 100), after(1000, 100)]).toEqual([false, false, false])
  expect([after(61_000, 100_000), after(62_000, 700)]).toEqual([false, true])
})

test('a system that does not tell its idle time is taken to have some', () => {
  expect(new SpareCpu(() => undefined).isEnough(0)).toBe(true)
})
