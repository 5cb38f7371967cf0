import { defineConfig } from 'vitest/config'

export default defineConfig({
  test: {
    projects: [
      {
        test: { name: 'packages', include: ['packages/*/test/**/*.test.ts'], testTimeout: 60_000 },
      },
      {
        // Each file starts a network of processes. Run together, they would starve one another.
        test: {
          name: 'processes',
          include: ['test/**/*.test.ts'],
          testTimeout: 180_000,
          hookTimeout: 120_000,
          fileParallelism: false,
          sequence: { groupOrder: 1 },
        },
      },
    ],
  },
})
