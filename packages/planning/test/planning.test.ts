import { expect, test } from 'vitest'
import { chartSvg, planFor, quorumsServing, safeRules, toleranceRows, toleranceTable } from '../src/index.js'
import { outlineOf, regionOfKind, regionOfRule } from '../src/regions.js'
import { shape, toXml } from '../src/shape.js'

const KINDS = ['quorum', 'sync', 'final']
const range = (from, to) => Array.from({ length: to - from + 1 }, (_, index) => from + index)
const quorumsOf = (n) => range(1, n).filter((qr) => qr > n / 2)
const beliefsOf = (n) =>
  range(0, n).flatMap((total) => range(0, total).map((byzantine) => ({ byzantine, total })))

/** The protocol's table, cell by cell, sharing no arithmetic with the code under test. */
const TABLE = {
  quorum: { safe: (n, qr, q, t) => t <= q + qr - n - 1, live: (n, _qr, q, b) => b <= n - q },
  sync: { safe: (_n, qr, _q, t) => t <= qr - 1, live: (n, qr, _q, b) => b <= n - qr },
  final: {
    safe: (n, _qr, q, t) => t <= 2 * q - n - 1,
    live: (n, qr, q, b, t) => b <= n - q && t <= 2 * qr - n - 1,
  },
}

const fits = (kind, n, qr, q, { byzantine, total }) =>
  TABLE[kind].safe(n, qr, q, total) && TABLE[kind].live(n, qr, q, byzantine, total)

function search(n, qr, suits) {
  const least = (kind) => range(qr, n).find((q) => suits(kind, q)) ?? null
  return { quorum: least('quorum'), sync: suits('sync', qr), final: least('final') }
}

const bruteForce = (n, qr, belief) => search(n, qr, (kind, q) => fits(kind, n, qr, q, belief))

/** Whether the middle of a belief's cell lies in a polygon, by counting the edges above it. */
function encloses(outline, { byzantine, total }) {
  const above = outline.filter((from, index) => {
    const to = outline[(index + 1) % outline.length]
    return from.byzantine <= byzantine !== to.byzantine <= byzantine && from.total > total
  })
  return above.length % 2 === 1
}

test.each([...range(1, 13), 20])('with n = %i every plan is what a search of the table finds', (n) => {
  for (const qr of quorumsOf(n)) {
    const thresholds = { totalPower: n, quorum: qr }
    for (const belief of beliefsOf(n)) {
      expect(planFor(thresholds, belief)).toEqual(bruteForce(n, qr, belief))
      expect(safeRules(thresholds, belief.total)).toEqual(
        search(n, qr, (kind, q) => TABLE[kind].safe(n, qr, q, belief.total)),
      )
    }
  }
})

test.each(range(1, 13))('with n = %i exactly the qr that serve a belief are suggested', (n) => {
  for (const belief of beliefsOf(n)) {
    for (const kind of KINDS) {
      const serving = quorumsServing(kind, n, belief)
      expect(serving ? range(serving.least, serving.most) : []).toEqual(
        quorumsOf(n).filter((qr) => bruteForce(n, qr, belief)[kind]),
      )
    }
  }
})

test.each(range(1, 11))('with n = %i the chart covers exactly the beliefs that the table serves', (n) => {
  const beliefs = beliefsOf(n)
  const within = (region) => beliefs.filter((belief) => encloses(outlineOf(region), belief))

  for (const qr of quorumsOf(n)) {
    const thresholds = { totalPower: n, quorum: qr }
    for (const kind of KINDS) {
      expect(within(regionOfKind(kind, thresholds))).toEqual(
        beliefs.filter((one) => bruteForce(n, qr, one)[kind]),
      )
      for (const power of range(qr, n)) {
        expect(within(regionOfRule({ kind, power, deltaMs: 1 }, thresholds))).toEqual(
          beliefs.filter((one) => fits(kind, n, qr, power, one)),
        )
      }
    }
  }
})

test.each([
  [20, 49, { quorum: 80, sync: true, final: null }],
  [10, 59, { quorum: 90, sync: true, final: null }],
  [30, 69, { quorum: null, sync: true, final: null }],
  [30, 39, { quorum: 70, sync: true, final: 70 }],
  [31, 31, { quorum: null, sync: false, final: null }],
])('at n = 100 and qr = 70, %i Byzantine of %i', (byzantine, total, plan) => {
  expect(planFor({ totalPower: 100, quorum: 70 }, { byzantine, total })).toEqual(plan)
})

test('the table of four validators', () => {
  expect(toleranceTable({ totalPower: 4, quorum: 3 }).slice(2, 8)).toEqual([
    '  rule      safe to (total faults)  live to (Byzantine)',
    '  quorum:3  1                       1',
    '  quorum:4  2                       0',
    '  sync:Δ    2                       1                    safe only while messages arrive within Δ',
    '  final:3   1                       1                    live only while total faults <= 1',
    '  final:4   3                       0                    live only while total faults <= 1',
  ])
})

test.each([1, 2, 999, 512e9])('the table and the chart stay small with total power %i', (totalPower) => {
  const quorum = Math.floor((2 * totalPower) / 3) + 1
  const rules = toleranceRows({ totalPower, quorum }).map(({ rule }) => rule)
  const svg = chartSvg(totalPower, [quorum], { byzantine: totalPower, total: totalPower })

  expect(rules).toEqual(expect.arrayContaining([`quorum:${quorum}`, `quorum:${totalPower}`, 'sync:Δ']))
  expect(rules).toEqual([...new Set(rules)].slice(0, 23))
  expect(svg.length).toBeLessThan(20_000)
  expect(svg).not.toMatch(/NaN|Infinity|undefined/)
})

test('text in a drawing stays text', () => {
  expect(toXml(shape('text', { id: '"' }, '<&>'))).toBe('<text id="&#34;">&#60;&#38;&#62;</text>\n')
})
