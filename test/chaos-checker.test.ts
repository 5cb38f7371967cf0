import { expect, test } from 'vitest'
import { check } from '../scripts/chaos/checker.js'
import { judgeResources } from '../scripts/chaos/resources.js'
import { episodes, FAULT_KINDS } from '../scripts/chaos/schedule.js'

const block = (height, hash, parentHash, view, canonical = true) => ({
  height,
  hash,
  parentHash,
  view,
  voters: [0, 1, 2],
  canonical,
})

/** A good run, in which a view change left the block x behind. */
function goodRun() {
  const transfer = (id, sequence) => ({ id, from: 'ada', to: 'bob', amount: '3', sequence })
  const told = () => [
    { height: 1, hash: 'a', transfers: [transfer('t0', 0)] },
    { height: 2, hash: 'b', transfers: [] },
    { height: 3, hash: 'c', transfers: [transfer('t1', 1)] },
  ]
  const blocks = () => [
    block(1, 'a', 'g', 1),
    block(2, 'b', 'a', 2),
    block(3, 'c', 'b', 2),
    block(2, 'x', 'a', 1, false),
  ]
  return {
    genesisBalances: { ada: '10', bob: '0' },
    clients: ['quorum:qr', 'final:n'].map((rule) => ({ rule, told: told(), error: null })),
    nodes: ['node0', 'node1'].map((name) => ({ name, blocks: blocks(), evidence: [], mishaps: [] })),
    receipts: [{ id: 't0', height: 1, hash: 'a' }],
    senderErrors: [],
    supplies: [{ node: 'node0', height: 2, supply: '10' }],
    balances: [
      { account: 'ada', height: 3, balance: '4' },
      { account: 'bob', height: 2, balance: '3' },
    ],
    healedHeight: 2,
    recoveriesMs: [100],
  }
}

test('a good run passes', () => {
  expect(Object.values(check(goodRun())).flat()).toEqual([])
})

const set = Object.assign

test.each([
  ['no conflict', /told b and final:n x/, (run) => set(run.clients[1].told[1], { hash: 'x' })],
  ['no conflict', /and a sender x/, (run) => set(run.receipts[0], { hash: 'x' })],
  ['no conflict', /height 3 in place of 2/, (run) => run.clients[1].told.splice(1, 1)],
  ['no conflict', /stopped: violation/, (run) => set(run.clients[0], { error: 'violation' })],
  ['no conflict', /a sender stopped/, (run) => run.senderErrors.push('false proof')],
  [
    'no lost commit',
    /node1 lacks the committed block 3/,
    (run) => set(run.nodes[1].blocks[2], { canonical: false }),
  ],
  ['no lost commit', /t9 was acknowledged/, (run) => set(run.receipts[0], { id: 't9' })],
  [
    'no double signature',
    /0, 1, 2 voted for both/,
    (run) => run.nodes[1].blocks.push(block(3, 'y', 'b', 2, false)),
  ],
  [
    'no double signature',
    /view 2 signed b and y|c and y/,
    (run) => run.nodes[1].blocks.push(block(3, 'y', 'x', 2, false)),
  ],
  ['no double signature', /holds evidence/, (run) => run.nodes[0].evidence.push({ type: 'double-vote' })],
  ['constant supply', /supply of 11/, (run) => set(run.supplies[0], { supply: '11' })],
  ['constant supply', /ada holds 7, and should hold 4/, (run) => set(run.balances[0], { balance: '7' })],
  ['constant supply', /ran twice/, (run) => set(run.clients[0].told[2].transfers[0], { sequence: 0 })],
  ['constant supply', /overdrew/, (run) => set(run.clients[0].told[2].transfers[0], { amount: '8' })],
  ['constant supply', /no balance was proved for bob/, (run) => run.balances.pop()],
  ['constant supply', /ever asked/, (run) => run.supplies.pop()],
  ['progress after healing', /final:n client saw no transfer/, (run) => run.clients[1].told.pop()],
  ['progress after healing', /after episode 2/, (run) => run.recoveriesMs.push(null)],
  ['no crash', /node0 ended by itself/, (run) => run.nodes[0].mishaps.push('ended by itself')],
])('"%s" fails with %s', (claim, message, spoil) => {
  const run = goodRun()
  spoil(run)
  expect(check(run)[claim].join('\n')).toMatch(message)
})

test('memory and start-up are judged only on a run that can show them', () => {
  const early = { height: 100, cpuMs: 800, wallMs: 900, rssBytes: 100e6 }
  const good = {
    durationMs: 1_800_000,
    peakBytes: { node0: 250e6 },
    steadyRssBytes: { node0: [100e6, 190e6, 200e6, 205e6] },
    early,
    late: { ...early, height: 1000 },
  }
  const verdicts = (changes) => judgeResources({ ...good, ...changes }).map(({ verdict }) => verdict)

  expect(verdicts({})).toEqual(['ok', 'ok', 'ok'])
  expect(verdicts({ peakBytes: { node0: 701e6 } })).toEqual(['FAILED', 'ok', 'ok'])
  expect(verdicts({ steadyRssBytes: { node0: [100e6, 150e6, 200e6, 250e6] } })).toEqual([
    'ok',
    'FAILED',
    'ok',
  ])
  expect(verdicts({ late: { ...good.late, cpuMs: 1600 } })).toEqual(['ok', 'ok', 'FAILED'])
  expect(verdicts({ late: { ...good.late, rssBytes: 150e6 } })).toEqual(['ok', 'ok', 'FAILED'])
  expect(verdicts({ late: { ...early, height: 500 } })).toEqual(['ok', 'ok', 'not judged'])
  expect(verdicts({ durationMs: 60_000 })).toEqual(['ok', 'not judged', 'not judged'])
})

test('a seed fixes the faults, and three episodes hold every kind', () => {
  const firstThree = (seed) => {
    const [first, second, third] = episodes(seed, { validators: 7, observers: 2 })
    return [first, second, third]
  }
  expect(firstThree(1)).toEqual(firstThree(1))
  expect(firstThree(1)).not.toEqual(firstThree(2))
  const kinds = firstThree(1).flatMap(({ faults }) => faults.map(({ kind }) => kind))
  expect(new Set(kinds)).toEqual(new Set(FAULT_KINDS))
})
