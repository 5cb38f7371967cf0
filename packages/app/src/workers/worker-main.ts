/** The program of a check worker. The build makes `check-worker.js` of it. */
import { parentPort, workerData } from 'node:worker_threads'
import { required } from '@flexbft/core'
import { verifySignature } from '../ed25519.js'
import { stackOf } from '../loader/app-stack.js'
import { loadAppSource } from '../loader/load-app.js'
import { Budget } from '../runtime/budget.js'
import { CheckJob } from '../runtime/check-job.js'
import { checkContext } from '../runtime/context.js'
import { Hooks } from '../runtime/hooks.js'
import { refusalOf } from '../runtime/refusal.js'
import type { JobRequest, Thrown, WorkerMessage, WorkerSetup } from './messages.js'

/** The main thread checks a refused payload again, so a job with this many is left to it. */
const REFUSALS_MAX = 16
/** No check of an admission job begins after this, since its callers have stopped waiting. */
const ADMISSION_MS_MAX = 1000
/** More than the log takes. Without a limit, an app could queue errors faster than the main thread reads them. */
const UNCAUGHT_PER_SECOND_MAX = 16

const port = required(parentPort, "a worker's port")
const { source, chainId, genesisHash, budgetMs }: WorkerSetup = workerData
/** The main thread reports a fault when it meets the same one. */
const ignoreFault = (): void => {}
const budget = new Budget({ budgetMs, blockMsMax: budgetMs }, ignoreFault)
const queue: JobRequest[] = []
let uncaught = { windowEndMs: 0, count: 0 }

function send(message: WorkerMessage): void {
  port.postMessage(message)
}

function describe(thrown: unknown): Thrown {
  return { message: refusalOf(thrown).reason, stack: stackOf(thrown) }
}

function run(hooks: Hooks, { memory, isBlock }: JobRequest): void {
  const job = new CheckJob(memory)
  let refusals = 0
  budget.each([...Array(job.count).keys()], {
    hook: 'check',
    inputOf: (index) => job.payload(index),
    call(index): void {
      if (!job.take(index)) return
      if (hooks.check(job.payload(index)) === undefined) job.pass(index)
      else if (++refusals >= REFUSALS_MAX) job.cancel()
    },
    untilMs: isBlock ? Number.POSITIVE_INFINITY : performance.now() + ADMISSION_MS_MAX,
    stopsAtOverrun: true,
  })
}

/** One job in each turn of the event loop, so that a block can overtake those that wait. */
function runNext(hooks: Hooks): void {
  const request = required(queue.shift(), 'a job')
  if (queue.length > 0) setImmediate(runNext, hooks)
  run(hooks, request)
  send({ type: 'done', id: request.id })
}

process.on('uncaughtException', (thrown) => {
  const nowMs = performance.now()
  if (nowMs >= uncaught.windowEndMs) uncaught = { windowEndMs: nowMs + 1000, count: 0 }
  if (++uncaught.count <= UNCAUGHT_PER_SECOND_MAX) send({ type: 'uncaught', thrown: describe(thrown) })
})

try {
  const context = Object.freeze({ chainId, genesisHash, verify: verifySignature })
  const hooks = new Hooks(await loadAppSource(source), checkContext(context), ignoreFault)
  port.on('message', (request: JobRequest) => {
    if (queue.length === 0) setImmediate(runNext, hooks)
    if (request.isBlock) queue.unshift(request)
    else queue.push(request)
  })
  send({ type: 'ready' })
} catch (thrown) {
  send({ type: 'load-failed', thrown: describe(thrown) })
}
