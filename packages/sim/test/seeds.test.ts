import { expect, test } from 'vitest'
import { BEHAVIOURS } from '../src/adversaries/behaviours.js'
import { measureCost, runSeed, runSeeds } from '../src/index.js'
import { FAULTS } from '../src/seeded/faults.js'

test('300 seeds pass every check, and between them meet every fault and adversary', async () => {
  const { failures, counts } = await runSeeds(1, 300)

  expect(failures).toEqual([])
  expect(Object.keys(counts)).toEqual(
    expect.arrayContaining([
      ...Object.keys(FAULTS).map((fault) => `fault: ${fault}`),
      ...[...Object.keys(BEHAVIOURS), 'twins', 'colluding', 'racing', 'flooding'].map(
        (adversary) => `adversary: ${adversary}`,
      ),
      ...['quorum', 'sync', 'final'].flatMap((kind) => [`safe clients: ${kind}`, `live clients: ${kind}`]),
      ...['quorum', 'sync', 'final'].map((kind) => `runs that checked a commit: ${kind}`),
      'runs with small limits',
      'runs with bundled gossip',
      'commits reverted',
      'runs with rival successors',
      ...['quorum', 'final'].map((kind) => `runs that checked a crossing: ${kind}`),
      'culprits named: double-vote',
      'evidence: double-proposal',
      'evidence: double-vote',
      'runs in which clients with false assumptions conflicted',
    ]),
  )
}, 600_000)

test('seed 36: a fetched block waits for a state that is being rebuilt, and nothing spins', async () => {
  expect((await runSeed(36)).violations).toEqual([])
})

test('seed 3085: alive-but-corrupt twins give up a block that only they hold', async () => {
  expect((await runSeed(3085)).violations).toEqual([])
})

test.each([46_629, 72_302])('seed %d: a commit is never on disk without its votes', async (seed) => {
  expect((await runSeed(seed)).violations).toEqual([])
})

test('a seed replays exactly, whatever else runs beside it, and with or without a trace', async () => {
  const traced = async (seed) => {
    const lines = []
    return { ...(await runSeed(seed, (line) => lines.push(line))), lines }
  }
  const seeds = [1, 3, 12, 33]
  const alone = []
  for (const seed of seeds) alone.push(await traced(seed))

  expect(await Promise.all(seeds.map(traced))).toEqual(alone)
  expect(alone[0]).toMatchObject(await runSeed(1))
  expect(alone[0].lines).not.toEqual(alone[1].lines)
  expect(alone[0].lines).toContainEqual(
    expect.stringMatching(/^ +\d+\.\d {2}[A-D] +quorum:\d+ commits \d+:\w{6} of view \d+$/),
  )
})

test('the cost of a block counts a vote from each validator to each other, and the body once to each', async () => {
  const { leader, follower, prices } = await measureCost(7, 4, 20)

  expect(follower.signatures).toBeGreaterThanOrEqual(1)
  expect(follower.verifications).toBeGreaterThanOrEqual(7)
  expect(follower.messagesSent).toBeGreaterThanOrEqual(6 + 5)
  expect(leader.bytesSent - follower.bytesSent).toBeGreaterThan(6 * 20 * 250)
  expect(leader.bytesSent - follower.bytesSent).toBeLessThan(2 * 6 * 20 * 250)
  expect(follower.cpuMs).toBeGreaterThan(prices.engineMs)
})
