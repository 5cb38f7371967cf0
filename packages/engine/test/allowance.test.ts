import { expect, test } from 'vitest'
import { Allowance } from '../src/consensus/allowance.js'

const blame = (signer) => ({ type: 'blame', blame: { signer } })
const vote = (signer) => ({ type: 'vote', vote: { signer } })

function taken(allowance, messageAt, from, isStray = false) {
  return Array.from({ length: 2000 }, (_, at) => allowance.spend(messageAt(at), from, isStray)).filter(
    Boolean,
  ).length
}

test('a flood uses up the allowance of its own peer, signer and kind, until the next tick', () => {
  const allowance = new Allowance(4)
  expect(taken(allowance, () => blame(0), 'a')).toBe(16)
  expect(taken(allowance, () => blame(0), 'a')).toBe(0)
  expect(taken(allowance, () => blame(0), 'b')).toBe(16)
  expect(taken(allowance, () => blame(1), 'a')).toBe(16)
  expect(taken(allowance, () => vote(0), 'a', true)).toBe(64)
  expect(taken(allowance, () => vote(0), 'a')).toBe(1024)

  allowance.renew()
  expect(taken(allowance, () => blame(0), 'a')).toBe(16)
})

test('invented signers share one allowance', () => {
  expect(taken(new Allowance(4), (at) => blame(4 + at), 'a')).toBe(16)
})
