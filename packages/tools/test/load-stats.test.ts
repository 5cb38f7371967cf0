import { expect, test } from 'vitest'
import { LatencyHistogram } from '../src/bench/latencies.js'
import { LoadStats } from '../src/bench/load-stats.js'

const EVENTS = {
  accepted: (stats) => stats.onAccepted('id', 100),
  first: (stats) => stats.onBlock(0, 7, ['id', 'not-ours'], 130),
  second: (stats) => stats.onBlock(1, 7, [], 500),
}

test.each([
  'accepted first second',
  'accepted second first',
  'first accepted second',
  'first second accepted',
  'second accepted first',
  'second first accepted',
])('a transaction counts once under each rule when the news comes as: %s', (order) => {
  const stats = new LoadStats(2)
  stats.measure(0, 1000)
  for (const name of order.split(' ')) EVENTS[name](stats)

  expect(stats).toMatchObject({ accepted: 1, committed: 1, outstanding: 0, isSettled: true })
  expect(stats.latencies.map((latencies) => latencies.percentiles())).toMatchObject([
    { count: 1, maxMs: 30 },
    { count: 1, maxMs: 400 },
  ])
})

test('throughput counts commits inside the period, and latency counts what was due inside it', () => {
  const stats = new LoadStats(1)
  stats.measure(100, 200)
  stats.onAccepted('early', 50)
  stats.onAccepted('late', 190)
  stats.onAccepted('never', 150)
  stats.onBlock(0, 1, ['early'], 110)
  stats.onBlock(0, 2, ['late'], 900)

  expect(stats).toMatchObject({ accepted: 2, committed: 1, outstanding: 1, isSettled: false })
  expect(stats.latencies[0].percentiles()).toMatchObject({ count: 1, maxMs: 710 })
})

test('percentiles are within a quarter of a percent', () => {
  const latencies = new LatencyHistogram()
  for (let ms = 1; ms <= 1000; ms++) latencies.add(ms)
  const { p50Ms, p99Ms, maxMs } = latencies.percentiles()
  expect(Math.abs(p50Ms / 500 - 1)).toBeLessThan(0.0025)
  expect(Math.abs(p99Ms / 990 - 1)).toBeLessThan(0.0025)
  expect(maxMs).toBe(1000)
})
