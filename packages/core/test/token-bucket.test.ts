import { expect, test } from 'vitest'
import { TokenBucket } from '../src/index.js'

test('a bucket starts full, refills at its rate, and holds no more than its burst', () => {
  const bucket = new TokenBucket(10, 2)
  const takeAt = (...times) => times.map((nowMs) => bucket.take(nowMs))

  expect(takeAt(0, 0, 0)).toEqual([true, true, false])
  expect(takeAt(50, 100, 100)).toEqual([false, true, false])
  expect(takeAt(60_000, 60_000, 60_000)).toEqual([true, true, false])
})

test('a debt is paid off before anything more is taken', () => {
  const bucket = new TokenBucket(10, 2)
  bucket.charge(0, 12)
  expect([bucket.take(1000), bucket.take(1100)]).toEqual([false, true])
})
