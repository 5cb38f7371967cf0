import { Worker } from 'node:worker_threads'
import { formatDuration } from '@flexbft/core'
import { refusalOf } from '../runtime/refusal.js'
import type { JobRequest, Thrown, WorkerMessage, WorkerSetup } from './messages.js'

export const TICK_MS = 1000
/** A worker that owes an answer is given up after this, and so many budgets. */
const SILENCE_MS = 10_000
const SILENCE_BUDGETS = 4
/** Checks leave little behind, and a small heap frees finished jobs sooner. */
const YOUNG_GENERATION_MB = 8

export interface WorkerListener {
  onUncaught(thrown: Thrown): void
  /** It has ended, though nobody stopped it. `cause` continues "the worker ...". */
  onFailed(cause: string, thrown?: unknown): void
}

/** One thread, as the main thread sees it. */
export class CheckWorker {
  private readonly thread: Worker
  private state: 'loading' | 'ready' | 'ended' = 'loading'
  /** What to call when each job is done, by its id. */
  private readonly owed = new Map<number, () => void>()
  /** Ticks are counted, and not time, so that a stall of the main thread is not blamed on the worker. */
  private silentTicks = 0

  /** Throws if the system refuses a thread. */
  constructor(
    file: URL,
    private readonly setup: WorkerSetup,
    private readonly listener: WorkerListener,
  ) {
    this.thread = new Worker(file, {
      workerData: setup,
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
    })
    // An app can post to the same port, so a message may be anything.
    this.thread.on('message', (message: WorkerMessage | null | undefined) => this.onMessage(message))
    this.thread.on('error', (error) => this.fail(`ended with an error: ${refusalOf(error).reason}`, error))
    this.thread.on('exit', (code) => this.fail(`exited with code ${code}`))
  }

  /** Whether it has loaded the app, and has not gone a whole tick without an answer. */
  get isAvailable(): boolean {
    return this.state === 'ready' && this.silentTicks < 2
  }

  get jobCount(): number {
    return this.owed.size
  }

  /** `onDone` is also called if the worker ends. */
  send(request: JobRequest, onDone: () => void): void {
    this.owed.set(request.id, onDone)
    this.thread.postMessage(request)
  }

  tick(): void {
    if (this.state === 'ready' && this.owed.size === 0) return
    const silentMs = this.silentTicks++ * TICK_MS
    if (silentMs >= SILENCE_MS + SILENCE_BUDGETS * this.setup.budgetMs)
      this.fail(`has not answered for ${formatDuration(silentMs)}`)
  }

  /** It interrupts any loop. */
  async stop(): Promise<void> {
    this.state = 'ended'
    for (const onDone of this.owed.values()) onDone()
    this.owed.clear()
    await this.thread.terminate()
  }

  private onMessage(message: WorkerMessage | null | undefined): void {
    if (this.state === 'ended') return
    switch (message?.type) {
      case 'ready':
        this.state = 'ready'
        this.silentTicks = 0
        break
      case 'done':
        this.silentTicks = 0
        this.owed.get(message.id)?.()
        this.owed.delete(message.id)
        break
      case 'uncaught':
        this.listener.onUncaught(message.thrown)
        break
      case 'load-failed':
        this.fail(`cannot load the app: ${refusalOf(message.thrown).reason}`, message.thrown)
    }
  }

  private fail(cause: string, thrown?: unknown): void {
    if (this.state === 'ended') return
    void this.stop()
    this.listener.onFailed(cause, thrown)
  }
}
