/** npm run bench -- [SUITE ...] [--duration 60s] [--out DIR] [--other-node PATH]. Run it on a machine that is doing nothing else. */
import { mkdirSync, writeFileSync } from 'node:fs'
import { availableParallelism, cpus } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { parseDurationMs, required } from '@flexbft/core'
import { releaseAll } from '../../test/support/scope.js'
import { containment } from './containment.js'
import { curve } from './curve.js'
import { epochs } from './epochs.js'
import { recovery } from './recovery.js'
import { otherNode, release } from './release.js'
import type { Row, Run, Suite } from './run.js'
import { scale } from './scale.js'
import { stateSize } from './state-size.js'
import { latency, targets } from './targets.js'

const SUITES: Record<string, Suite> = {
  state: stateSize,
  release,
  node: otherNode,
  targets,
  latency,
  curve,
  recovery,
  scale,
  containment,
  epochs,
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    duration: { type: 'string', default: '60s' },
    out: { type: 'string', default: 'bench-results' },
    'other-node': { type: 'string' },
  },
})
const names = positionals.length > 0 ? positionals : Object.keys(SUITES)
const durationMs = parseDurationMs(values.duration)
if (durationMs === undefined || names.some((name) => !Object.hasOwn(SUITES, name))) {
  console.error(
    `usage: npm run bench -- [${Object.keys(SUITES).join('] [')}] [--duration 60s] [--out DIR] [--other-node PATH]`,
  )
  process.exit(2)
}

for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => void releaseAll().then(() => process.exit(1)))

const run: Run = { durationMs, outFolder: values.out, otherNodePath: values['other-node'], reports: [] }
const machine = `${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.versions.node}`
const rows: Row[] = []
mkdirSync(run.outFolder, { recursive: true })
console.log(`${machine}\n\n| Measure | Measured | Target | Met |\n|---|---|---|---|`)

for (const name of names) {
  for await (const row of required(SUITES[name], 'the suite')(run)) {
    const { measure, measured, target = '', isMet } = row
    rows.push(row)
    console.log(
      `| ${measure} | ${measured} | ${target} | ${isMet === undefined ? '' : isMet ? 'yes' : 'no'} |`,
    )
    writeFileSync(
      join(run.outFolder, 'results.json'),
      JSON.stringify({ machine, rows, reports: run.reports }, null, 2),
    )
  }
}
