import { type Broadcast, durationStep } from '@flexbft/core'
import type { Uses } from '../services.js'

export type Interest = Extract<Broadcast, { type: 'interest' }>

/** Well within a lease, and rare enough that a flood of every step costs little. */
const STEP_INTERVAL_MS = 2000

interface Step {
  /** The latest time in any interest that came to this step, and the one last passed on. */
  askedMs: number
  sentMs: number
  /** On the monotonic clock. */
  dueAtMs: number
}

/**
 * Interests have no signature, so anyone can send any number, and no share of the room can be kept for honest ones.
 * Past the room none is dropped: they are merged into a few longer durations, which serve them all a little later.
 */
export class InterestRelay {
  private taken = 0
  private readonly steps = new Map<number, Step>()

  constructor(
    private readonly services: Uses<'transport' | 'runtime' | 'limits'>,
    private readonly deliver: (interest: Interest) => void,
  ) {}

  /** Returns whether it was taken as it is, and is to be forwarded so. */
  receive(interest: Interest): boolean {
    const { runtime, limits } = this.services
    if (++this.taken <= limits.interestsPerTickMax) {
      this.deliver(interest)
      return true
    }

    const durationMs = durationStep(interest.durationMs)
    const step = this.steps.get(durationMs) ?? { askedMs: 0, sentMs: -1, dueAtMs: Number.NEGATIVE_INFINITY }
    // Keeping the asker's time stops nodes from renewing one another's merged interests for ever.
    step.askedMs = Math.max(step.askedMs, Math.min(interest.timeMs, runtime.wallMs()))
    this.steps.set(durationMs, step)
    return false
  }

  tick(): void {
    const { transport, runtime } = this.services
    const nowMs = runtime.monotonicMs()
    this.taken = 0
    for (const [durationMs, step] of this.steps) {
      if (step.askedMs <= step.sentMs || nowMs < step.dueAtMs) continue
      step.sentMs = step.askedMs
      step.dueAtMs = nowMs + STEP_INTERVAL_MS

      const interest: Interest = { type: 'interest', durationMs, timeMs: step.askedMs }
      transport.broadcast(interest)
      this.deliver(interest)
    }
  }
}
