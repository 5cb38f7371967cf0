import { expect, test } from 'vitest'
import { runCli } from './support/index.js'

test('flexbft sim prints the same trace for a seed in two processes', async () => {
  const [first, second] = await Promise.all([1, 2].map(() => runCli(['sim', '--seed', 42])))
  expect(first).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/ proposes [\s\S]* commits [\s\S]*every check passed/),
  })
  expect(second.stdout).toBe(first.stdout)
})
