import { CheckJob } from '../runtime/check-job.js'
import type { ParallelChecks } from '../runtime/parallel-checks.js'
import { refusalOf } from '../runtime/refusal.js'
import { CheckCost } from './check-cost.js'
import { CheckWorker, TICK_MS, type WorkerListener } from './check-worker.js'
import type { WorkerSetup } from './messages.js'

/** What is offered in one turn of the event loop is sent together, in jobs of about this size. */
const JOB_TXS = 256
/** Less work than this takes longer to hand over than to do. */
const JOB_MS_MIN = 0.25
/** While the workers have this much, nothing more is given to them. */
export const QUEUED_TXS_MAX = 16_384
const QUEUED_BYTES_MAX = 16 * 1024 * 1024
/** After this, whoever offered a payload goes on without the workers. */
const WAIT_MS_MAX = 500
const IDLE_TICKS_MAX = 60
const REST_AFTER_FAILURE_MS = 60_000

export interface CheckWorkersListener extends WorkerListener {
  onStarted(): void
}

export interface CheckWorkersOptions extends WorkerSetup {
  readonly count: number
  /** Asked while there is load and workers are missing. */
  readonly mayStart?: (nowMs: number) => boolean
  /** The workers' program, if it is not where the build puts it. */
  readonly file?: URL
}

/** Payloads that will be sent as one job. */
interface Draft {
  readonly payloads: Uint8Array[]
  readonly done: Promise<void>
  readonly resolve: () => void
}

/** Worker threads for an app's `check`. They start when costly checks load the main thread, and stop when idle. */
export class CheckWorkers implements ParallelChecks {
  private readonly cost = new CheckCost()
  private readonly workers = new Set<CheckWorker>()
  private readonly offered = new WeakMap<Uint8Array, { readonly job: CheckJob; readonly index: number }>()
  private draft: Draft | undefined
  private readonly queued = { txs: 0, bytes: 0 }
  private lastJobId = 0
  private ticks: NodeJS.Timeout | undefined
  private idleTicks = 0
  private restUntilMs = 0

  constructor(
    private readonly options: CheckWorkersOptions,
    private readonly listener: CheckWorkersListener,
  ) {}

  onChecked(payload: Uint8Array, timeMs: number): void {
    this.cost.add(payload.length, timeMs)
  }

  offer(payloads: readonly Uint8Array[]): Promise<void> | undefined {
    if (payloads.length === 0 || !this.takesMore()) return undefined
    if (this.draft === undefined) {
      this.draft = newDraft()
      setImmediate(() => this.sendDraft())
    }
    const { draft } = this
    for (const payload of payloads) draft.payloads.push(payload)
    if (draft.payloads.length >= JOB_TXS) this.sendDraft()
    return draft.done
  }

  hasPassed(payload: Uint8Array): boolean {
    const place = this.offered.get(payload)
    if (place === undefined) return false
    if (place.job.hasPassed(place.index)) return true
    // The main thread has caught up and will do the rest of this job, so the workers had better begin the next.
    place.job.cancel()
    return false
  }

  forget(payload: Uint8Array): void {
    this.offered.delete(payload)
  }

  share(payloads: readonly Uint8Array[]): CheckJob | undefined {
    if (payloads.length < 2 || !this.takesMore()) return undefined
    return this.send(payloads, true, () => {})
  }

  /** No worker starts after this. */
  close(): Promise<void> {
    this.restUntilMs = Number.POSITIVE_INFINITY
    return this.stopAll()
  }

  private takesMore(): boolean {
    const { workers, queued } = this
    const nowMs = performance.now()
    const { count, mayStart = () => true } = this.options
    const isWanted = this.cost.isLoaded(nowMs) && workers.size < count && nowMs >= this.restUntilMs
    if (isWanted && mayStart(nowMs)) this.start()
    return queued.txs < QUEUED_TXS_MAX && queued.bytes < QUEUED_BYTES_MAX && this.available().length > 0
  }

  private available(): CheckWorker[] {
    return [...this.workers].filter(({ isAvailable }) => isAvailable)
  }

  private sendDraft(): void {
    if (this.draft === undefined) return
    const { payloads, resolve } = this.draft
    this.draft = undefined

    const deadline = setTimeout(resolve, WAIT_MS_MAX)
    const onDone = (): void => {
      clearTimeout(deadline)
      resolve()
    }
    const job = this.send(payloads, false, onDone)
    if (job === undefined) onDone()
    else for (const [index, payload] of payloads.entries()) this.offered.set(payload, { job, index })
  }

  /** Several workers share a job, as far as each gets enough of it. */
  private send(payloads: readonly Uint8Array[], isBlock: boolean, onDone: () => void): CheckJob | undefined {
    const wanted = Math.min(payloads.length, Math.floor((payloads.length * this.cost.usualMs) / JOB_MS_MIN))
    const workers = this.available()
      .sort((a, b) => a.jobCount - b.jobCount)
      .slice(0, wanted)
    if (workers.length === 0) return undefined

    const job = CheckJob.of(payloads)
    const request = { id: ++this.lastJobId, memory: job.memory, isBlock }
    this.idleTicks = 0
    this.queued.txs += job.count
    this.queued.bytes += job.memory.byteLength
    let working = workers.length
    const onWorkerDone = (): void => {
      if (--working > 0) return
      this.queued.txs -= job.count
      this.queued.bytes -= job.memory.byteLength
      onDone()
    }
    for (const worker of workers) worker.send(request, onWorkerDone)
    return job
  }

  private start(): void {
    const { count, file = new URL('./check-worker.js', import.meta.url) } = this.options
    const { source, chainId, genesisHash, budgetMs } = this.options
    const setup = { source, chainId, genesisHash, budgetMs }
    this.idleTicks = 0
    this.ticks ??= setInterval(() => this.tick(), TICK_MS)
    try {
      while (this.workers.size < count) {
        const worker: CheckWorker = new CheckWorker(file, setup, {
          onUncaught: (thrown) => this.listener.onUncaught(thrown),
          onFailed: (cause, thrown) => {
            this.workers.delete(worker)
            this.onFailed(cause, thrown)
          },
        })
        this.workers.add(worker)
      }
      this.listener.onStarted()
    } catch (error) {
      this.onFailed(`cannot start: ${refusalOf(error).reason}`, error)
    }
  }

  private onFailed(cause: string, thrown: unknown): void {
    this.restUntilMs = Math.max(this.restUntilMs, performance.now() + REST_AFTER_FAILURE_MS)
    this.listener.onFailed(cause, thrown)
  }

  private tick(): void {
    for (const worker of this.workers) worker.tick()
    if (++this.idleTicks >= IDLE_TICKS_MAX) void this.stopAll()
  }

  private async stopAll(): Promise<void> {
    clearInterval(this.ticks)
    this.ticks = undefined
    const stopping = [...this.workers].map((worker) => worker.stop())
    this.workers.clear()
    await Promise.all(stopping)
  }
}

function newDraft(): Draft {
  let resolve = (): void => {}
  const done = new Promise<void>((settle) => {
    resolve = settle
  })
  return { payloads: [], done, resolve }
}
