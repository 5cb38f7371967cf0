import { expect, test } from 'vitest'
import { Challenges } from '../src/validator/challenges.js'

/** The pauses between reports while fresh challenges keep coming. */
function pauses(challenges, startMs) {
  let nowMs = startMs
  return Array.from({ length: 6 }, () => {
    challenges.takeUnanswered()
    challenges.onReported(nowMs)
    challenges.receive({ signer: 1, challenge: 'ab', answers: [], timeMs: nowMs })
    const pauseMs = challenges.reportDueAtMs - nowMs
    nowMs += pauseMs
    return pauseMs
  })
}

test.each([
  [4, [50, 50, 50, 50, 50, 50]],
  [10, [50, 100, 200, 300, 300, 300]],
  [100, [50, 100, 200, 400, 500, 500]],
])(
  'answers among %i validators slow down while challenges go on, and are quick after a rest',
  (validatorCount, expected) => {
    const challenges = new Challenges({ count: validatorCount }, '00')
    expect(pauses(challenges, 0)).toEqual(expected)
    expect(pauses(challenges, 60_000)).toEqual(expected)
  },
)
