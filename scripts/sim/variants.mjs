// Breaks each safety rule in turn and shows what catches it: npm run sim:variants -- [--seeds 1000] [NAME...]
import { normalize } from 'node:path'
import { pathToFileURL } from 'node:url'
import { parseArgs } from 'node:util'
import { createVitest } from 'vitest/node'
import { bundleSimulator, root, wholeNumber } from './bundle.mjs'
import { patchedSources, VARIANTS } from './patches.mjs'

const SCENARIOS = 'packages/sim/test/executions-safety.test.ts'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { seeds: { type: 'string', default: '1000' } },
})
const seeds = wholeNumber('seeds', values.seeds, 0)
const unknown = positionals.find((name) => !Object.hasOwn(VARIANTS, name))
if (unknown !== undefined) {
  console.error(`no variant is named "${unknown}"; choose from: ${Object.keys(VARIANTS).join(', ')}`)
  process.exit(2)
}

async function failingScenarios(sources) {
  const unused = new Set(sources.keys())
  const load = (id) => {
    unused.delete(normalize(id))
    return sources.get(normalize(id))
  }
  const options = {
    root,
    config: false,
    watch: false,
    include: [SCENARIOS],
    reporters: [{}],
    testTimeout: 300_000,
  }
  const vitest = await createVitest('test', options, { plugins: [{ name: 'variant', enforce: 'pre', load }] })
  const { testModules } = await vitest.start()
  const tests = testModules.flatMap((module) => [...module.children.allTests()])
  await vitest.close()

  if (tests.length === 0) throw new Error(`${SCENARIOS} did not load`)
  if (unused.size > 0) throw new Error(`the scenarios never loaded ${[...unused]}`)
  return tests.filter((test) => test.result().state === 'failed').map((test) => test.name)
}

async function firstFailingSeed(sources) {
  const setup = (build) =>
    build.onLoad({ filter: /\.ts$/ }, ({ path }) =>
      sources.has(path) ? { contents: sources.get(path), loader: 'ts' } : undefined,
    )
  const { runSeed } = await import(pathToFileURL(await bundleSimulator([{ name: 'variant', setup }])))
  for (let seed = 1; seed <= seeds; seed++) {
    const [violation] = (await runSeed(seed)).violations
    if (violation !== undefined) return `seed ${seed}, ${violation.checker}: ${violation.detail}`
  }
  return undefined
}

const variants = (positionals.length > 0 ? positionals : Object.keys(VARIANTS)).map((name) => [
  name,
  patchedSources(name),
])
const failingAnyway = await failingScenarios(new Map())
if (failingAnyway.length > 0) throw new Error(`these fail with no patch: ${failingAnyway.join('; ')}`)

let survivors = 0
for (const [name, sources] of variants) {
  const scenarios = await failingScenarios(sources)
  const seed = await firstFailingSeed(sources)
  const isCaught = scenarios.length > 0 || seed !== undefined
  if (!isCaught) survivors++

  console.log(`${name}: ${isCaught ? 'caught' : 'NOT CAUGHT'}`)
  for (const scenario of scenarios) console.log(`  test ${scenario}`)
  if (seeds > 0) console.log(`  ${seed ?? `by none of ${seeds} seeds`}`)
}
console.log(`${variants.length - survivors} of ${variants.length} broken variants were caught`)
// Vitest has set the exit code for the failures that were wanted.
process.exitCode = survivors === 0 ? 0 : 1
