// Feeds every decoder seeded, mutated input: npm run fuzz -- [--seed N] [--runs N] [--only NAME]

import { parseArgs } from 'node:util'
import { messageOf } from '@flexbft/node/text'
import { TARGETS } from '../packages/core/test/support/fuzz-targets.js'
import { fuzz } from '../packages/core/test/support/fuzzer.js'

function misuse(message: string): never {
  console.error(`${message}\nusage: npm run fuzz -- [--seed N] [--runs N] [--only NAME]`)
  process.exit(2)
}

function readFlags(): { seed: number; runs: number; only: string | undefined } {
  const text = { type: 'string' } as const
  try {
    const {
      seed = '1',
      runs = '10000',
      only,
    } = parseArgs({ options: { seed: text, runs: text, only: text } }).values
    if (!/^\d{1,9}$/.test(seed) || !/^[1-9]\d{0,8}$/.test(runs))
      misuse('--seed and --runs take whole numbers')
    return { seed: Number(seed), runs: Number(runs), only }
  } catch (error) {
    return misuse(messageOf(error))
  }
}

const { seed, runs, only } = readFlags()
const targets = TARGETS.filter(({ name }) => only === undefined || name === only)
if (targets.length === 0) misuse(`--only takes one of ${TARGETS.map(({ name }) => name).join(', ')}`)

for (const target of targets) {
  // The name comes first, so that a decoder which never returns is the last one named.
  process.stdout.write(target.name.padEnd(24))
  try {
    console.log(`${runs} inputs, ${fuzz(target, seed, runs)} accepted`)
  } catch (error) {
    console.log(`FAILED\n${messageOf(error)}`)
    process.exitCode = 1
  }
}
