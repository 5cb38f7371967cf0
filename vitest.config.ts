import { defineConfig } from 'vitest/config'

/** Minutes of CPU, so it is a script of its own: `npm run sim:hundred`. */
const HUNDRED = 'packages/sim/test/hundred.test.ts'

export default defineConfig({
  test: {
    // Many tests mostly wait on a network of processes, so even two cores have room for three files at once.
    maxWorkers: 3,
    projects: [
      {
        test: {
          name: 'packages',
          include: ['packages/*/test/**/*.test.ts'],
          exclude: [HUNDRED],
          testTimeout: 120_000,
        },
      },
      {
        test: {
          name: 'processes',
          include: ['test/**/*.test.ts'],
          testTimeout: 240_000,
          hookTimeout: 120_000,
        },
      },
      { test: { name: 'hundred', include: [HUNDRED] } },
    ],
  },
})
