import { expect, test } from 'vitest'
import { diagnose } from '../src/doctor/diagnose.js'

const NOW_MS = 1_900_000_000_000

/** Validator 0 of 4, seen at height 10 and again later. By default all is well. */
function observation({
  status = {},
  height = 12,
  votes = [],
  offline = [],
  offsetsMs = [0, 0, 0],
  refused = [],
}) {
  const sample = (at, voteHeights) => ({
    status: {
      ...{ height: at, knownHeight: at, view: 1, leader: 1, quorum: 3, totalPower: 4, time: NOW_MS },
      ...{ headAgeMs: 100, timeoutMs: 2000, syncing: false, needsSnapshot: false, divergence: null },
      ...{ signing: 'active', ...status },
    },
    validators: [0, 1, 2, 3].map((index) => {
      const voted = voteHeights[index] ?? at
      const lastVote = { view: 1, height: voted, hash: `block ${voted}` }
      return { index, name: `v${index}`, power: 1, connected: !offline.includes(index), lastVote }
    }),
  })
  const peers = offsetsMs.map((clockOffsetMs, index) => ({ validator: index + 1, clockOffsetMs }))
  return { first: sample(10, []), last: sample(height, votes), network: { peers, refused } }
}

const refusal = (reason, ageMs = 0) => ({ id: 'stranger', reason, time: NOW_MS - ageMs })
const stalled = { height: 10, status: { headAgeMs: 9000 } }

test.each([
  ['a healthy node', {}, []],
  ['a validator that is only late', { votes: [12, 12, 12, 11] }, []],
  ['a lone validator that certifies by itself', { offsetsMs: [] }, []],
  ['an old refusal', { refused: [refusal('another genesis', 3_600_000)] }, []],
  [
    'a connected validator that is silent',
    { votes: [12, 12, 12, 10] },
    [/^problem not-voting: .*v3 \(connected/],
  ],
  [
    'a block that lacks two votes',
    { ...stalled, votes: [11, 11, 10, 10] },
    [/^problem not-voting: Not voting: v2 [^;]*; v3 [^;]*leaves 2 of 4/, /^problem stalled: .* for 9s/],
  ],
  [
    'a stall with the leader gone',
    { ...stalled, offline: [1, 2] },
    [/^problem not-voting: Not voting: v1 [^;]*; v2 /, /^problem stalled: .*led by v1/],
  ],
  ["a peer's clock", { offsetsMs: [0, -60_000, 0] }, [/^problem peer-clock: The clock of v2 is 60s behind/]],
  [
    'its own clock',
    { offsetsMs: [60_000, 60_000, 0] },
    [/^problem clock: This node's clock is 60s behind that of 2 /],
  ],
  ["a stranger's genesis", { refused: [refusal('it has another genesis')] }, [/^warning other-genesis/]],
  ['another format', { refused: [refusal('wire version 2')] }, [/^warning refused: .*wire version 2/]],
  ['catching up', { status: { syncing: true, knownHeight: 90 } }, [/^warning syncing: .*height 12 of 90/]],
  ['a stuck catch-up', { height: 10, status: { syncing: true } }, [/^problem sync-stalled/]],
  ['pruned peers', { height: 10, status: { syncing: true, needsSnapshot: true } }, [/^problem pruned-peers/]],
])('%s', (_, facts, expected) => {
  const findings = diagnose(observation(facts)).map(
    ({ severity, code, message }) => `${severity} ${code}: ${message}`,
  )
  expect(findings).toEqual(expected.map((pattern) => expect.stringMatching(pattern)))
})
