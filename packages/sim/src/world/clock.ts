/** Among events due at one instant: timers, then what has arrived, then what waits for arrivals. */
export const Phase = { timer: 0, arrival: 1, afterArrivals: 2 } as const
export type Phase = (typeof Phase)[keyof typeof Phase]

/** One run of a node. Its events wait while it is paused, and vanish when it dies. */
export interface Process {
  state: 'running' | 'paused' | 'dead'
  readonly backlog: Scheduled[]
}

export interface Scheduled {
  readonly atMs: number
  readonly phase: Phase
  readonly order: number
  readonly process: Process | undefined
  /** Undefined once cancelled. */
  task: (() => void) | undefined
}

/** Node's own event loop gets a turn this often, so that a long run can be interrupted. */
const EVENTS_PER_TURN = 50_000
/** More events than this at one instant mean that something is spinning. */
const EVENTS_PER_INSTANT_MAX = 50_000
const RESOLVED = Promise.resolve()

/** Simulated time, which jumps from one event to the next. */
export class Clock {
  nowMs = 0
  eventCount = 0
  private readonly heap: Scheduled[] = []
  private scheduledCount = 0
  private instantBeganAt = 0

  after(delayMs: number, task: () => void, process?: Process, phase: Phase = Phase.timer): Scheduled {
    const event = { atMs: this.nowMs + delayMs, phase, order: this.scheduledCount++, process, task }
    const { heap } = this
    let index = heap.length
    for (let parent = (index - 1) >> 1; index > 0; parent = (index - 1) >> 1) {
      if (!precedes(event, heap[parent] as Scheduled)) break
      heap[index] = heap[parent] as Scheduled
      index = parent
    }
    heap[index] = event
    return event
  }

  resume(process: Process): void {
    if (process.state !== 'paused') return
    process.state = 'running'
    for (const event of process.backlog.splice(0)) this.after(0, () => event.task?.(), process, event.phase)
  }

  /**
   * Runs events until `isDone`, or for `limitMs`, and returns whether it is done. Every promise that an event
   * settles has run its course before the next event: a tick queued by a microtask runs after all of them.
   */
  run(limitMs: number, isDone: () => boolean): Promise<boolean> {
    const endMs = this.nowMs + limitMs
    return new Promise((resolve, reject) => {
      const afterMicrotasks = (): void =>
        void (this.eventCount % EVENTS_PER_TURN === 0 ? setImmediate(step) : process.nextTick(step))
      const step = (): void => {
        try {
          if (isDone()) resolve(true)
          else if (this.runNext(endMs)) void RESOLVED.then(afterMicrotasks)
          else resolve(false)
        } catch (error) {
          reject(error)
        }
      }
      void RESOLVED.then(afterMicrotasks)
    })
  }

  private runNext(endMs: number): boolean {
    while ((this.heap[0]?.atMs ?? Number.POSITIVE_INFINITY) <= endMs) {
      const event = this.pop()
      const { task, process } = event
      if (task === undefined || process?.state === 'dead') continue
      if (process?.state === 'paused') {
        process.backlog.push(event)
        continue
      }

      if (event.atMs > this.nowMs) this.instantBeganAt = this.eventCount
      if (++this.eventCount - this.instantBeganAt > EVENTS_PER_INSTANT_MAX)
        throw new Error(`events keep coming at ${this.nowMs} ms and time does not pass`)
      this.nowMs = event.atMs
      task()
      return true
    }
    this.nowMs = endMs
    return false
  }

  private pop(): Scheduled {
    const { heap } = this
    const first = heap[0] as Scheduled
    const last = heap.pop() as Scheduled
    if (heap.length === 0) return first

    let index = 0
    for (let child = 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1] as Scheduled, heap[child] as Scheduled)) child++
      if (!precedes(heap[child] as Scheduled, last)) break
      heap[index] = heap[child] as Scheduled
      index = child
    }
    heap[index] = last
    return first
  }
}

function precedes(a: Scheduled, b: Scheduled): boolean {
  if (a.atMs !== b.atMs) return a.atMs < b.atMs
  return a.phase === b.phase ? a.order < b.order : a.phase < b.phase
}
