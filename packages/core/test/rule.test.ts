import { expect, test } from 'vitest'
import { formatRule, parseRule, RuleError, toleranceOf } from '../src/index.js'

test.each([
  [4, 3, 'quorum:3', 1, 1],
  [4, 3, 'quorum:4', 2, 0],
  [4, 3, 'sync:1s', 2, 1],
  [4, 3, 'final:4', 3, 0],
  [7, 5, 'quorum:6', 3, 1],
  [100, 70, 'quorum:80', 49, 20],
  [100, 70, 'quorum:90', 59, 10],
  [100, 70, 'sync:1s', 69, 30],
])('n = %d, qr = %d: %s is safe to %d and live to %d', (totalPower, quorum, text, safeTo, liveTo) => {
  const thresholds = { totalPower, quorum }
  expect(toleranceOf(parseRule(text, thresholds), thresholds)).toEqual({ safeTo, liveTo })
})

test.each([
  ['quorum:qr', 'quorum:67'],
  ['final:n', 'final:100'],
  ['quorum:70%', 'quorum:70'],
  ['quorum:70.01%', 'quorum:71'],
  [' Sync: 1500 ms', 'sync:1500ms'],
  ['sync:0.2s', 'sync:200ms'],
  ['sync:120s', 'sync:2m'],
])('%j means %s', (text, meaning) => {
  expect(formatRule(parseRule(text, { totalPower: 100, quorum: 67 }))).toBe(meaning)
})

test.each([
  ['quorum:2', /use quorum:3 to quorum:4/],
  ['final:5', /use final:3 to final:4/],
  ['quorum:50%', /asks for 2 of 4/],
  ['quorum:', /needs a voting power/],
  ['sync:fast', /such as sync:200ms/],
  ['sync:200', /such as sync:200ms/],
  ['sync:0ms', /from 1ms/],
  ['instant', /unknown rule/],
])('%j is refused with a remedy', (text, remedy) => {
  const parse = () => parseRule(text, { totalPower: 4, quorum: 3 })
  expect(parse).toThrow(RuleError)
  expect(parse).toThrow(remedy)
})
