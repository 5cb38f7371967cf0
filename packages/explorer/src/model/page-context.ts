import { formatRule, type Rule } from '@flexbft/client'
import type { Marker, PollResult, Session } from './session.js'

/** What every page is drawn from. */
export interface PageContext {
  readonly session: Session
  readonly lastPoll: PollResult
  /** The user's. */
  readonly rule: Rule
}

export function markerOf({ lastPoll }: PageContext, rule: Rule): Marker {
  return lastPoll.markers.get(formatRule(rule)) ?? { commit: undefined, problem: undefined }
}

/** A block's age is counted on the node's clock, which a wrong one in the browser cannot disturb. */
export function ageMsOf({ lastPoll }: PageContext, timeMs: number): number {
  return lastPoll.status.time - timeMs
}

/** Changes when an earlier answer may have been undone: a fork comes with a new view, or shows as a violation. */
export function refreshKeyOf({ session, lastPoll }: PageContext): string {
  return `${session.sets.current.id} ${lastPoll.status.view} ${session.violationCount}`
}
