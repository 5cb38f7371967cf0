import { cpus } from 'node:os'

const SAMPLE_MS_MIN = 1000
/** An older sample says little of the machine under its present load. */
const SAMPLE_MS_MAX = 5000
const SPARE_CORES_MIN = 1 / 3

/** Tells whether the machine has time left for another thread. */
export class SpareCpu {
  private sample = { atMs: Number.NEGATIVE_INFINITY, idleMs: 0 }

  /** `idleMs` is the idle time of all cores so far, or undefined where the system does not tell. */
  constructor(private readonly idleMs: () => number | undefined = systemIdleMs) {}

  /** It measures between calls, so it says yes only once it has been asked for a second. */
  isEnough(nowMs: number): boolean {
    const elapsedMs = nowMs - this.sample.atMs
    if (elapsedMs < SAMPLE_MS_MIN) return false
    const idleMs = this.idleMs()
    if (idleMs === undefined) return true

    const spareCores = (idleMs - this.sample.idleMs) / elapsedMs
    this.sample = { atMs: nowMs, idleMs }
    return elapsedMs <= SAMPLE_MS_MAX && spareCores >= SPARE_CORES_MIN
  }
}

function systemIdleMs(): number | undefined {
  const idleMs = cpus().reduce((sum, { times }) => sum + times.idle, 0)
  return idleMs > 0 ? idleMs : undefined
}
