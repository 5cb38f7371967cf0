import { parseRule, toleranceOf } from '@flexbft/core'
import { describe, expect, test } from 'vitest'
import { attack, BROKEN, equal, SAFE, SYNC } from './support/bounds.js'

const NETWORKS = [
  ...[3, 4].map((quorum) => ({ powers: equal(4), quorum })),
  ...[4, 5, 6].map((quorum) => ({ powers: equal(7), quorum })),
  ...[6, 7, 9].map((quorum) => ({ powers: equal(10), quorum })),
  { powers: [2, 1, 1, 1], quorum: 4 },
  { powers: [3, 2, 1, 1, 1, 1, 1], quorum: 7 },
  { powers: [3, 2, 2, 1, 1, 1, 1, 1, 1, 1], quorum: 10 },
]

describe.each(NETWORKS)('powers $powers, qr $quorum', ({ powers, quorum }) => {
  const thresholds = { quorum, totalPower: powers.reduce((sum, power) => sum + power) }
  const levels = [
    ...new Set([quorum, Math.ceil((quorum + thresholds.totalPower) / 2), thresholds.totalPower]),
  ]
  const rules = [SYNC, ...levels.flatMap((power) => [`quorum:${power}`, `final:${power}`])].map((rule) => ({
    rule,
    safeTo: toleranceOf(parseRule(rule, thresholds), thresholds).safeTo,
  }))

  test.each(rules)('$rule withstands $safeTo faults and falls to one more', async ({ rule, safeTo }) => {
    const network = { powers, quorum, rule }
    expect(await attack({ ...network, faults: safeTo, favoured: 'one' })).toEqual(SAFE)
    expect(await attack({ ...network, faults: safeTo, favoured: 'two' })).toEqual(SAFE)
    expect(await attack({ ...network, faults: safeTo + 1, favoured: 'two' })).toEqual(BROKEN)
  })
})
