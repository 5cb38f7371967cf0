// Runs the scripted safety scenarios on patched sources.
import { normalize } from 'node:path'
import { createVitest } from 'vitest/node'
import { root } from './bundle.mjs'

const SCENARIOS = ['executions-safety', 'early-headers'].map((name) => `packages/sim/test/${name}.test.ts`)

/** The names of those that fail. */
export async function failingScenarios(sources) {
  const unused = new Set(sources.keys())
  const load = (id) => {
    unused.delete(normalize(id))
    return sources.get(normalize(id))
  }
  const options = {
    root,
    config: false,
    watch: false,
    include: SCENARIOS,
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
