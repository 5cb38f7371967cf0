import type { BlockId } from '../chain/header.js'
import type { Height, View } from '../chain/units.js'
import { required } from '../required.js'

const VIEWS_MAX = 4

interface Lock {
  readonly block: BlockId
  /** `t_lock` */
  readonly atMs: number
}

interface ViewWindows {
  readonly view: View
  /** Ascending in height and in time. */
  locks: Lock[]
  /**
   * The latest time up to which the view is known to have been undisturbed. It moves only when the validator
   * has handled all that had arrived and found nothing amiss, so it never passes `t_equivocation` or
   * `t_viewchange`, however late they were worked out.
   */
  quietUntilMs: number
}

export interface QuietPeriod {
  readonly block: BlockId
  /** The period lasted longer than this. */
  readonly durationMs: number
}

/** How long each recent block has stood undisturbed since it was locked. */
export class QuietWindows {
  private readonly views: ViewWindows[] = []

  constructor(private readonly locksPerViewMax: number) {}

  open(block: BlockId, nowMs: number): void {
    let windows = this.views.at(-1)
    if (windows?.view !== block.view) {
      windows = { view: block.view, locks: [], quietUntilMs: Number.NEGATIVE_INFINITY }
      if (this.views.push(windows) > VIEWS_MAX) this.views.shift()
    }
    if (block.height <= (windows.locks.at(-1)?.block.height ?? 0)) return

    if (windows.locks.push({ block, atMs: nowMs }) > this.locksPerViewMax) {
      windows.locks = windows.locks.filter((_, index) => index % 2 === 0 || index > this.locksPerViewMax / 2)
    }
  }

  extend(view: View, untilMs: number): void {
    const windows = this.views.at(-1)
    if (windows?.view === view) windows.quietUntilMs = Math.max(windows.quietUntilMs, untilMs)
  }

  dropUpTo(view: View, height: Height): void {
    const windows = this.views.at(-1)
    const lowest = windows?.locks[0]?.block
    if (windows?.view === view && lowest !== undefined && lowest.height <= height)
      windows.locks = windows.locks.filter(({ block }) => block.height > height)
  }

  /** The highest-ranked block that has stood for more than `durationMs`. */
  longerThan(durationMs: number): QuietPeriod | undefined {
    for (const windows of this.views.toReversed()) {
      const lock = windows.locks[countRipe(windows, durationMs) - 1]
      if (lock !== undefined)
        return { block: lock.block, durationMs: Math.ceil(windows.quietUntilMs - lock.atMs) - 1 }
    }
    return undefined
  }

  /** When `longerThan` will next give a higher block, if `view` stays undisturbed. */
  nextRipeAtMs(view: View, durationMs: number): number {
    const windows = this.views.at(-1)
    const next = windows?.view === view ? windows.locks[countRipe(windows, durationMs)] : undefined
    return next === undefined ? Number.POSITIVE_INFINITY : next.atMs + durationMs + 1
  }
}

function countRipe({ locks, quietUntilMs }: ViewWindows, durationMs: number): number {
  let low = 0
  for (let high = locks.length; low < high; ) {
    const middle = (low + high) >> 1
    if (quietUntilMs - required(locks[middle], 'a lock').atMs > durationMs) low = middle + 1
    else high = middle
  }
  return low
}
