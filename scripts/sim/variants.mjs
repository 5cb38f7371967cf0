// Breaks each rule in turn, and runs seeds until one fails: npm run sim:variants -- [--seeds 5000] [--from 1] [NAME...]
import { pathToFileURL } from 'node:url'
import { parseArgs } from 'node:util'
import { bundleSimulator, wholeNumber } from './bundle.mjs'
import { patchedSources, SCRIPTED, VARIANTS } from './patches.mjs'
import { failingScenarios } from './scenarios.mjs'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { seeds: { type: 'string', default: '5000' }, from: { type: 'string', default: '1' } },
})
const seeds = wholeNumber('seeds', values.seeds, 1)
const from = wholeNumber('from', values.from, 0)
const unknown = positionals.find((name) => !Object.hasOwn(VARIANTS, name))
if (unknown !== undefined) {
  console.error(`no variant is named "${unknown}"; choose from: ${Object.keys(VARIANTS).join(', ')}`)
  process.exit(2)
}

async function simulatorWith(sources) {
  const setup = (build) =>
    build.onLoad({ filter: /\.ts$/ }, ({ path }) =>
      sources.has(path) ? { contents: sources.get(path), loader: 'ts' } : undefined,
    )
  return import(pathToFileURL(await bundleSimulator([{ name: 'variant', setup }])))
}

// Each bundle is removed at the exit.
process.setMaxListeners(0)
const unpatched = await simulatorWith(new Map())

/** A seed counts only if it passes without the patch, and fails with it by a check rather than by a crash. */
async function firstFailure(sources) {
  const { runSeed } = await simulatorWith(sources)
  for (let seed = from; seed < from + seeds; seed++) {
    const [violation] = (await runSeed(seed)).violations
    if (violation === undefined) continue
    if (violation.checker === 'failure') throw new Error(`seed ${seed} crashes: ${violation.detail}`)
    if ((await unpatched.runSeed(seed)).violations.length > 0)
      throw new Error(`seed ${seed} fails with no patch`)
    return `after ${seed - from + 1} seeds, by ${violation.checker}: ${violation.detail}`
  }
  return undefined
}

async function firstFailingScenario(sources) {
  const failingAnyway = await failingScenarios(new Map())
  const name = (await failingScenarios(sources)).find((each) => !failingAnyway.includes(each))
  return name && `by the scenario "${name}"`
}

const names = positionals.length > 0 ? positionals : Object.keys(VARIANTS)
let survivors = 0
for (const [name, sources] of names.map((each) => [each, patchedSources(each)])) {
  const failure = await (SCRIPTED.includes(name) ? firstFailingScenario : firstFailure)(sources)
  if (failure === undefined) survivors++
  console.log(`${name}: ${failure === undefined ? 'NOT CAUGHT' : `caught ${failure}`}`)
}
console.log(`${names.length - survivors} of ${names.length} broken variants were caught`)
process.exitCode = survivors === 0 ? 0 : 1
