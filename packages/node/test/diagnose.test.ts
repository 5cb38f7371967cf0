import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { ClockWatch } from '../src/diagnosis/clock-watch.js'
import { diagnose } from '../src/diagnosis/diagnose.js'
import { DOCTOR_CODES, NODE_CODES, problem } from '../src/diagnosis/finding.js'
import { FindingLog } from '../src/diagnosis/finding-log.js'

const NOW_MS = 1_900_000_000_000

/** Validator 0 of 4, seen from outside at height 10 and again later. By default all is well. */
function observation({
  status = {},
  height = 12,
  votes = [],
  offline = [],
  offsetsMs = [0, 0, 0],
  refused = [],
  internal,
}) {
  const peers = offsetsMs.map((clockOffsetMs, index) => ({ validator: index + 1, clockOffsetMs }))
  return {
    status: {
      ...{ height, knownHeight: height, view: 1, leader: 1, quorum: 3, totalPower: 4, time: NOW_MS },
      ...{ headAgeMs: 100, timeoutMs: 2000, syncing: false, needsSnapshot: false, divergence: null },
      ...{ signing: 'active', validator: 0, ...status },
    },
    validators: [0, 1, 2, 3].map((index) => {
      const voted = votes[index] ?? height
      const lastVote = { view: 1, height: voted, hash: `block ${voted}` }
      return {
        name: `v${index}`,
        power: 1,
        connected: !offline.includes(index),
        lastVote,
        isSilent: voted === 10,
      }
    }),
    network: { peers, refused },
    hasAdvanced: height > 10,
    internal: internal && { ...INTERNAL, ...internal },
  }
}

const INTERNAL = {
  ...{ genesisTimeMs: 0, hasAdvancedSinceStart: true, isWatchOver: false, clockOffsetMs: 0 },
  ...{ accused: [], lockedElsewhere: [], viewChanges: [] },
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
  [
    'peers that lie about the time, when blocks show the clock to be right',
    { offsetsMs: [60_000, 60_000, 0], internal: {} },
    [],
  ],
  [
    'a leader that dates its blocks early',
    { internal: { lateLeader: { index: 1, lateMs: 60_000 } } },
    [/^warning peer-clock: The leader, v1, dates its blocks 60s behind/],
  ],
  [
    'final votes on another fork, from less than a quorum needs',
    { internal: { lockedElsewhere: [{ index: 3, height: 7 }] } },
    [/^problem final-locked: v3 .* height 7.* Rules stricter than final:3 are stuck/],
  ],
  [
    "an app's fault, without the machine's folders",
    {
      internal: {
        appTrouble: { kind: 'failing', height: 5, reason: 'no', place: 'pay (/srv/my (1)/app.ts:3:9)' },
      },
    },
    [/^problem app-failing: .*, at pay \(app.ts:3:9\)$/],
  ],
])('%s', (_, facts, expected) => {
  const findings = diagnose(observation(facts)).map(
    ({ severity, code, message }) => `${severity} ${code}: ${message}`,
  )
  expect(findings).toEqual(expected.map((pattern) => expect.stringMatching(pattern)))
})

test('a leader that dates blocks at the edge of the skew does not make a slightly slow clock look wrong', () => {
  const watch = new ClockWatch(5000)
  const now = { wallMs: NOW_MS, monotonicMs: 0 }
  watch.onNewBlock(NOW_MS, 0, now)
  watch.onNewBlock(NOW_MS + 6000, 0, now)
  expect(watch.offsetMs(NOW_MS + 6000, now)).toBe(0)
})

test('a step that every node takes is forgotten with the next block, and a suspension is no step', () => {
  const watch = new ClockWatch(5000)
  const stepped = { wallMs: NOW_MS + 60_000, monotonicMs: 0 }
  watch.onNewBlock(NOW_MS, 0, { wallMs: NOW_MS, monotonicMs: 0 })
  expect(watch.offsetMs(NOW_MS, stepped)).toBe(60_000)
  watch.onNewBlock(stepped.wallMs, 0, stepped)
  expect(watch.offsetMs(stepped.wallMs, stepped)).toBe(0)

  watch.onCatchingUp()
  expect(watch.offsetMs(stepped.wallMs, { wallMs: NOW_MS + 900_000, monotonicMs: 1 })).toBeUndefined()
})

test('a finding is logged once it has lasted, then once a minute, and when it ends', () => {
  const lines = []
  const note = (_, message) => lines.push(message)
  const log = new FindingLog({ warn: note, info: note })
  const found = [problem('stalled', 'Stalled.', '')]
  log.update([problem('waiting', 'Brief.', '')], 0)
  for (let nowMs = 500; nowMs < 70_000; nowMs += 500) log.update(found, nowMs)
  log.update([], 70_000)
  expect(lines).toEqual(['Stalled.', 'Stalled.', 'resolved: stalled'])
})

test('docs/troubleshooting.md lists exactly the codes that a node or the doctor can report', () => {
  const page = readFileSync(new URL('../../../docs/troubleshooting.md', import.meta.url), 'utf8')
  const listed = [...page.matchAll(/^\| `([a-z-]+)` \|/gm)].map(([, code]) => code)
  expect(listed.sort()).toEqual([...NODE_CODES, ...DOCTOR_CODES].sort())
})
