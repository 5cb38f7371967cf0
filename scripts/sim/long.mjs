// Runs many seeds on every core: npm run sim:long -- [--seeds 200000] [--from 1] [--jobs N]
import { fork } from 'node:child_process'
import { availableParallelism } from 'node:os'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { parseArgs } from 'node:util'
import { bundleSimulator, wholeNumber } from './bundle.mjs'

const SEEDS_PER_TASK = 50
const PROGRESS_MS = 30_000
/** A task takes seconds. One that takes this long has met a run that never ends. */
const TASK_MS_MAX = 900_000

const { values } = parseArgs({
  options: {
    seeds: { type: 'string', default: '200000' },
    from: { type: 'string', default: '1' },
    jobs: { type: 'string', default: String(availableParallelism()) },
  },
})
const seeds = wholeNumber('seeds', values.seeds, 1)
const first = wholeNumber('from', values.from, 0)
const jobs = wholeNumber('jobs', values.jobs, 1)

const bundle = await bundleSimulator()
const { addTo, describeCampaign, emptyCampaign } = await import(pathToFileURL(bundle))
const campaign = emptyCampaign()
const startMs = performance.now()
let next = first
let cpuMs = 0

function work() {
  // Runs are short and leave nothing behind, so a large young generation saves most garbage collection.
  const execArgv = ['--max-semi-space-size=64', '--single-threaded-gc']
  const worker = fork(fileURLToPath(new URL('worker.mjs', import.meta.url)), [bundle], { execArgv })
  let task
  let watchdog

  const assign = () => {
    clearTimeout(watchdog)
    task = { from: next, count: Math.min(SEEDS_PER_TASK, first + seeds - next) }
    next += task.count
    if (task.count === 0) return worker.disconnect()
    watchdog = setTimeout(() => worker.kill('SIGKILL'), TASK_MS_MAX)
    worker.send(task)
  }
  worker.on('message', (done) => {
    addTo(campaign, done.campaign)
    cpuMs += done.cpuMs
    for (const { seed, violations } of done.campaign.failures)
      console.error(`seed ${seed} failed: ${violations[0].checker}`)
    assign()
  })
  assign()

  return new Promise((resolve) => {
    worker.on('exit', () => {
      clearTimeout(watchdog)
      if (task.count > 0) console.error(`seeds ${task.from} to ${task.from + task.count - 1} did not finish`)
      resolve()
    })
  })
}

// Interrupted, it still says what it has found.
process.on('SIGINT', () => {
  next = first + seeds
})
const progress = setInterval(
  () => console.error(`${campaign.runs} of ${seeds} runs, ${campaign.failedRuns} failed`),
  PROGRESS_MS,
)
await Promise.all(Array.from({ length: jobs }, work))
clearInterval(progress)

console.log(describeCampaign(campaign, performance.now() - startMs).join('\n'))
console.log(`${(cpuMs / Math.max(campaign.runs, 1)).toFixed(1)} ms of CPU a run, in ${jobs} jobs`)
if (campaign.failedRuns > 0 || campaign.runs < seeds) process.exitCode = 1
