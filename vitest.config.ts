import { defineConfig } from 'vitest/config'

/** Minutes of CPU, so it is a script of its own: `npm run sim:hundred`. */
const HUNDRED = 'packages/sim/test/hundred.test.ts'
/** These replace a module, so they need a module graph of their own. */
const MOCKING = ['packages/client/test/verify.test.ts', 'packages/node/test/no-hard-links.test.ts']
/** These take over five seconds each, so they run with `test:e2e` and not with `test:unit`. */
const SLOW = [
  'packages/client/test/client.test.ts',
  'packages/network/test/{discovery,hostile,supervisor}.test.ts',
  'packages/node/test/{snapshot,api/events}.test.ts',
  'packages/sim/test/{executions-progress,limits,lost-fork,seeds,slow-leader,stubborn,tightness}.test.ts',
  'packages/sim/test/{backlog,hostile,snapshots}.test.ts',
  'packages/storage/test/{model,pruning}.test.ts',
]

/** Loading the sources anew for each file would take longer than most of the tests. */
const SHARED_MODULES = { isolate: false, testTimeout: 120_000 }

// Node parses this file at every start, which can triple that cost, and the tests start about a thousand processes.
delete process.env.NODE_EXTRA_CA_CERTS

export default defineConfig({
  test: {
    // Many tests mostly wait on a network of processes, so even two cores have room for four files at once.
    maxWorkers: 4,
    // Projects run in the order of their names. The short files come last, and fill the gaps.
    projects: [
      {
        test: { name: 'e2e', include: ['test/**/*.test.ts'], testTimeout: 240_000, hookTimeout: 120_000 },
      },
      { test: { name: 'e2e-packages', include: SLOW, ...SHARED_MODULES } },
      {
        test: {
          name: 'unit',
          include: ['packages/*/test/**/*.test.ts'],
          exclude: [HUNDRED, ...MOCKING, ...SLOW],
          ...SHARED_MODULES,
        },
      },
      { test: { name: 'unit-mocking', include: MOCKING, testTimeout: 120_000 } },
      { test: { name: 'hundred', include: [HUNDRED] } },
    ],
  },
})
