/**
 * Compares this node's clock with the chain's. A certified block's time is one that a quorum did not find too far ahead,
 * and the monotonic clock shows any step that the wall clock has taken since it last agreed with such a block.
 */
import type { Now } from '@flexbft/core'

export class ClockWatch {
  /** How long before its arrival the newest block was dated. */
  lateMs = 0
  /** The wall clock less the monotonic one, when a new block last bore about the present time. */
  private agreedBaseMs: number | undefined

  constructor(private readonly skewMs: number) {}

  /** For a block that became the head `ageMs` ago, and was not fetched while catching up. */
  onNewBlock(timeMs: number, ageMs: number, now: Now): void {
    this.lateMs = now.wallMs - ageMs - timeMs
    if (Math.abs(this.lateMs) <= this.skewMs) this.agreedBaseMs = now.wallMs - now.monotonicMs
  }

  /** The monotonic clock stands still while a machine is suspended, which must not pass for a step. */
  onCatchingUp(): void {
    this.agreedBaseMs = undefined
    this.lateMs = 0
  }

  /** How far this clock is ahead; 0 within the allowed skew, and undefined if blocks cannot tell. */
  offsetMs(headTimeMs: number | undefined, now: Now): number | undefined {
    const stepMs =
      this.agreedBaseMs === undefined ? undefined : now.wallMs - now.monotonicMs - this.agreedBaseMs
    if (stepMs !== undefined && Math.abs(stepMs) > this.skewMs) return stepMs
    // A corrupt leader can date a block a whole skew ahead, and must not make sound nodes look wrong by it.
    if (headTimeMs !== undefined && headTimeMs - now.wallMs > 2 * this.skewMs) return now.wallMs - headTimeMs
    return stepMs === undefined ? undefined : 0
  }
}
