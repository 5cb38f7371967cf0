import { ApiError } from '../http/errors.js'
import type { Caller } from './callers.js'

/** Counts the slots of one kind that each caller holds, so that none takes more than a quarter of them. */
export class CallerQuota {
  private readonly held = new Map<Caller, number>()

  constructor(
    private readonly slotsMax: () => number,
    private readonly what: string,
  ) {}

  checkRoom(caller: Caller): void {
    const heldMax = Math.ceil(this.slotsMax() / 4)
    if (caller === undefined || (this.held.get(caller) ?? 0) < heldMax) return
    throw new ApiError('full', `this node allows one address ${heldMax} ${this.what}; let one end first`)
  }

  add(caller: Caller): void {
    this.held.set(caller, (this.held.get(caller) ?? 0) + 1)
  }

  remove(caller: Caller): void {
    const count = (this.held.get(caller) ?? 0) - 1
    if (count > 0) this.held.set(caller, count)
    else this.held.delete(caller)
  }
}
