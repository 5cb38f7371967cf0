import type { ValidatorIndex, View } from '../chain/units.js'
import type { Signed } from '../messages/types.js'
import { bySigner } from './vote-pool.js'

/** How far past the current view blames, statuses and votes are kept. Later ones are sent again when needed. */
export const FUTURE_VIEWS_MAX = 8

/** One message from each validator for the current view and the next few. */
export class ViewTallies<T extends Signed & { readonly view: View }> {
  private readonly byView = new Map<View, Map<ValidatorIndex, T>>()

  constructor(private currentView: View) {}

  admits(view: View): boolean {
    return view >= this.currentView && view <= this.currentView + FUTURE_VIEWS_MAX
  }

  add(message: T): void {
    if (!this.admits(message.view)) return
    const tally = this.byView.get(message.view) ?? new Map<ValidatorIndex, T>()
    this.byView.set(message.view, tally)
    if (!tally.has(message.signer)) tally.set(message.signer, message)
  }

  /** In ascending order of signer. */
  of(view: View): T[] {
    return bySigner(this.byView.get(view)?.values() ?? [])
  }

  enter(view: View): void {
    this.currentView = view
    for (const old of this.byView.keys()) if (old < view) this.byView.delete(old)
  }
}
